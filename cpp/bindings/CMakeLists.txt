find_package(pybind11 CONFIG REQUIRED)

# NO_EXTRAS turns off link-time optimisation, which could move code between instruction sets.
pybind11_add_module(_core MODULE NO_EXTRAS module.cpp arm.cpp solvers.cpp)
target_link_libraries(_core PRIVATE catebounds_core)
install(TARGETS _core DESTINATION catebounds)
