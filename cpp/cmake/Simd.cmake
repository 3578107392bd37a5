# Compiles simd/routines.cpp once per instruction set, and lists the sets for simd/dispatch.cpp.
# To add a set, add one call at the end of this file.
include(CheckCXXSourceCompiles)

set(instruction_sets "")

# TEST is a C++ expression on `cpu`, the result of xsimd::available_architectures().
function(add_instruction_set name)
  cmake_parse_arguments(PARSE_ARGV 1 SET "" "ARCH;TEST" "FLAGS;MSVC_FLAGS")
  set(target catebounds_${name})
  add_library(${target} OBJECT simd/routines.cpp)
  target_include_directories(${target} PRIVATE .)
  target_link_libraries(${target} PRIVATE xsimd)
  target_compile_definitions(${target} PRIVATE
    "CATEBOUNDS_ARCH=${SET_ARCH}" CATEBOUNDS_TABLE=routines_${name})
  if(MSVC)
    target_compile_options(${target} PRIVATE ${SET_MSVC_FLAGS})
  else()
    target_compile_options(${target} PRIVATE ${SET_FLAGS})
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 raises these falsely inside its own intrinsics headers.
    target_compile_options(${target} PRIVATE -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
  target_sources(catebounds_core PRIVATE $<TARGET_OBJECTS:${target}>)
  set(instruction_sets "${instruction_sets}INSTRUCTION_SET(${name}, ${SET_TEST})\n" PARENT_SCOPE)
endfunction()

# Asking the compiler, not the host, is right for cross builds too.
function(check_target result first second)
  check_cxx_source_compiles(
    "#if !defined(${first}) && !defined(${second})\n#error\n#endif\nint main() {}" ${result})
endfunction()
check_target(CATEBOUNDS_X86_64 __x86_64__ _M_X64)
check_target(CATEBOUNDS_AARCH64 __aarch64__ _M_ARM64)

# Fastest first.
if(CATEBOUNDS_X86_64)
  add_instruction_set(avx512 ARCH xsimd::avx512dq
    TEST "cpu.avx512f && cpu.avx512cd && cpu.avx512dq && cpu.avx512bw"
    FLAGS -mavx512f -mavx512cd -mavx512dq -mfma MSVC_FLAGS /arch:AVX512)
  add_instruction_set(avx2 ARCH xsimd::fma3<xsimd::avx2> TEST cpu.fma3_avx2
    FLAGS -mavx2 -mfma MSVC_FLAGS /arch:AVX2 /D__FMA__)
  add_instruction_set(sse2 ARCH xsimd::sse2 TEST true)
elseif(CATEBOUNDS_AARCH64)
  add_instruction_set(neon ARCH xsimd::neon64 TEST true)
else()
  message(FATAL_ERROR "catebounds builds for x86-64 and aarch64 only.")
endif()

file(CONFIGURE OUTPUT instruction_sets.inc CONTENT "${instruction_sets}")
