include(../cmake/Xsimd.cmake)

add_library(catebounds_core STATIC
  runtime/cgroups.cpp
  runtime/execution.cpp
  runtime/sort.cpp
  runtime/threads.cpp
  data/arm.cpp
  data/kernel.cpp
  data/queries.cpp
  data/slab.cpp
  simd/check_paths.cpp
  simd/dispatch.cpp
  simd/self_check.cpp
  solvers/bounds.cpp
  solvers/breakdown.cpp
  solvers/contrast.cpp
  solvers/leave_out.cpp
  solvers/masses.cpp
  trees/problem.cpp
  trees/search.cpp
  trees/shallow.cpp)
add_subdirectory(learner)
add_subdirectory(paths)
add_subdirectory(smoother)
add_subdirectory(survival)
target_include_directories(catebounds_core PUBLIC . PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC would store a pair of sums as two numbers and load it as one vector, which stalls the search.
  set_source_files_properties(solvers/bounds.cpp solvers/breakdown.cpp paths/profile.cpp paths/series.cpp
    PROPERTIES COMPILE_OPTIONS -fno-tree-slp-vectorize)
endif()

if(NOT MSVC)
  # These run once for each call or each process, so optimising them would only slow the build.
  set_source_files_properties(runtime/cgroups.cpp simd/dispatch.cpp simd/self_check.cpp
    simd/check_paths.cpp
    paths/grid_plan.cpp paths/plan.cpp paths/schedule.cpp paths/settings.cpp trees/search.cpp
    PROPERTIES COMPILE_OPTIONS -O1)
endif()

find_package(Threads REQUIRED)
target_link_libraries(catebounds_core PUBLIC Threads::Threads ${CMAKE_DL_LIBS} PRIVATE xsimd)

if(CATEBOUNDS_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
endif()
if(OpenMP_CXX_FOUND)
  target_link_libraries(catebounds_core PRIVATE OpenMP::OpenMP_CXX)
else()
  message(WARNING "Building without OpenMP: catebounds will run on one thread.")
endif()

include(../cmake/Simd.cmake)
