#include "harness.hpp"

#include <cmath>
#include <cstdlib>
#include <exception>
#include <iostream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>

#include "simd/dispatch.hpp"

namespace harness {
namespace {

std::map<std::string, void (*)()>& tests() {
  static std::map<std::string, void (*)()> all;
  return all;
}

}  // namespace

bool add(const char* name, void (*test)()) { return tests().emplace(name, test).second; }

void fail(const char* file, int line, const std::string& message) {
  throw std::runtime_error(std::string(file) + ":" + std::to_string(line) + ": " + message);
}

void check_near(double actual, double expected, double tolerance, const char* file, int line) {
  if (std::abs(actual - expected) <= tolerance) return;
  if (std::isnan(actual) && std::isnan(expected)) return;
  std::ostringstream message;
  message.precision(17);
  message << actual << " is not within " << tolerance << " of " << expected;
  fail(file, line, message.str());
}

}  // namespace harness

int main() {
  std::cout << "instruction sets:";
  for (const auto& set : catebounds::instruction_sets()) std::cout << ' ' << set.name;
  std::cout << std::endl;
  int failures = 0;
  for (const auto& [name, test] : harness::tests()) {
    try {
      test();
      std::cout << "ok    " << name << std::endl;
    } catch (const std::exception& error) {
      std::cout << "FAIL  " << name << "\n      " << error.what() << std::endl;
      ++failures;
    }
  }
  return failures == 0 ? 0 : 1;
}
