target_sources(catebounds_core PRIVATE
  anchor.cpp
  evaluator.cpp
  grid.cpp
  grid_plan.cpp
  lattice.cpp
  neighbourhood.cpp
  patch.cpp
  plan.cpp
  profile.cpp
  running.cpp
  scan.cpp
  schedule.cpp
  series.cpp
  settings.cpp
  site.cpp
  spread.cpp
  sweep.cpp)
