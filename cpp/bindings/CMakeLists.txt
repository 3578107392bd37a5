find_package(pybind11 CONFIG REQUIRED)

# NO_EXTRAS turns off link-time optimisation, which could move code between instruction sets.
pybind11_add_module(_core MODULE NO_EXTRAS module.cpp
  survival.cpp
  arm.cpp solvers.cpp smoother.cpp trees.cpp learner.cpp)
# Compiling pybind11 itself is most of the build, so it is done once, and without the optimisation
# that only the core needs.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT MSVC)
  target_compile_options(_core PRIVATE -O1)
endif()
target_link_libraries(_core PRIVATE catebounds_core)
install(TARGETS _core DESTINATION catebounds)
