// Just enough of a test runner. A framework would have to be built for every cross target too.
#pragma once

#include <cmath>
#include <stdexcept>
#include <string>

namespace harness {

bool add(const char* name, void (*test)());
[[noreturn]] void fail(const char* file, int line, const std::string& message);
void check_near(double actual, double expected, double tolerance, const char* file, int line);

template <class Error, class Call>
bool throws(const Call& call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

}  // namespace harness

#define TEST(name)                                       \
  static void name();                                    \
  static const bool name##_ = harness::add(#name, name); \
  static void name()

#define CHECK(...) ((__VA_ARGS__) ? void() : harness::fail(__FILE__, __LINE__, #__VA_ARGS__))

/// NaN is near NaN and nothing else.
#define CHECK_NEAR(actual, expected, tolerance) \
  harness::check_near(actual, expected, tolerance, __FILE__, __LINE__)
