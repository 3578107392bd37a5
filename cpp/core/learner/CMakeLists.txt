target_sources(catebounds_core PRIVATE
  algebra.cpp
  binned.cpp
  boost.cpp
  curves.cpp
  index.cpp
  levels.cpp
  model.cpp
  ridge.cpp
  sample.cpp
  score_test.cpp
  screen.cpp
  search.cpp
  steps.cpp
  table.cpp)
