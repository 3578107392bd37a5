target_sources(catebounds_core PRIVATE
  local_fit.cpp
  pool.cpp
  scores.cpp
  smooth.cpp)
