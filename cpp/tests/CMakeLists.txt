add_executable(core_tests
  harness.cpp
  test_execution.cpp
  test_sort.cpp
  test_survival.cpp
  test_bounds.cpp
  test_paths.cpp
  test_leave_out.cpp
  test_self_check.cpp
  test_smoother.cpp
  test_trees.cpp
  test_learner.cpp
  test_cgroups.cpp)
# The references are plain loops over small problems, so optimising them would only slow the build.
set_target_properties(core_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT MSVC)
  target_compile_options(core_tests PRIVATE -O1)
endif()
target_link_libraries(core_tests PRIVATE catebounds_core)
add_test(NAME core COMMAND core_tests)
