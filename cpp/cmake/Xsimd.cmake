# Defines the target `xsimd`. A recent installed copy is preferred. PyPI has no package of xsimd
# alone, so the fallback is the copy inside pythran, a pinned build requirement.
find_package(xsimd 14 QUIET CONFIG)
if(xsimd_FOUND)
  return()
endif()

if(NOT Python_EXECUTABLE)
  find_package(Python REQUIRED COMPONENTS Interpreter)
endif()
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
  OUTPUT_VARIABLE pythran_dir OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
file(TO_CMAKE_PATH "${pythran_dir}" pythran_dir)
if(NOT EXISTS "${pythran_dir}/xsimd/xsimd.hpp")
  message(FATAL_ERROR "xsimd 14 was not found. Install it, or run: pip install pythran==0.19.0")
endif()

# Only this folder is copied, so that pythran's other headers stay off the include path.
file(COPY "${pythran_dir}/xsimd" DESTINATION "${CMAKE_BINARY_DIR}/third_party")
add_library(xsimd INTERFACE)
target_include_directories(xsimd SYSTEM INTERFACE "${CMAKE_BINARY_DIR}/third_party")
