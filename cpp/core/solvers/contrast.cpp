#include "solvers/contrast.hpp"

#include <algorithm>

#include "data/limits.hpp"

namespace catebounds {

void Contrast::check(std::size_t queries) const {
  require(arms.size() == 1 || arms.size() == 2, "a contrast has one arm or two");
  require(std::count(arms.begin(), arms.end(), nullptr) == 0, "an arm is missing");
  require(limits.low <= limits.high, "the limits must be in order");
  require(shifts == nullptr || std::all_of(shifts, shifts + queries * arms.size(), in_range),
          "shifts must be finite and within 1e100");
}

}  // namespace catebounds
