target_sources(catebounds_core PRIVATE
  approximate.cpp
  from_moments.cpp
  lattice.cpp
  layer.cpp
  local_fit.cpp
  pool.cpp
  scores.cpp
  smooth.cpp
  tilt.cpp
  zones.cpp)
