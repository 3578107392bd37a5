#pragma once

#include <cstddef>
#include <cstdint>

#include "runtime/buffer.hpp"
#include "runtime/execution.hpp"

namespace catebounds {

/// A row or query number. Four bytes halve the traffic of sorting and gathering.
using Index = std::uint32_t;
constexpr std::size_t kMaxIndex = 0x7fffffff;

struct Ranked {
  double value;
  Index index;
};

/// The values in ascending order, each with its position in the input. Ties keep their input
/// order. Throws std::invalid_argument on NaN.
Buffer<Ranked> sort_values(const double* values, std::size_t size, Execution& execution);

}  // namespace catebounds
