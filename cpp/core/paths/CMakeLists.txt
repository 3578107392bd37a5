target_sources(catebounds_core PRIVATE
  anchor.cpp
  evaluator.cpp
  grid.cpp
  grid_plan.cpp
  lattice.cpp
  neighbourhood.cpp
  plan.cpp
  profile.cpp
  running.cpp
  scan.cpp
  schedule.cpp
  series.cpp
  settings.cpp
  site.cpp
  sweep.cpp)
