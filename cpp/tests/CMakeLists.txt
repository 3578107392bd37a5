add_executable(core_tests
  harness.cpp
  test_execution.cpp
  test_sort.cpp
  test_bounds.cpp
  test_paths.cpp
  test_leave_out.cpp)
target_link_libraries(core_tests PRIVATE catebounds_core)
add_test(NAME core COMMAND core_tests)
