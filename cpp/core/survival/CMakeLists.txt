# The sums over time that censored outcomes need.
target_sources(catebounds_core PRIVATE
  curves.cpp
  rows.cpp
  walk.cpp)
