#pragma once

#include <string>
#include <vector>

#include "simd/routines.hpp"

namespace catebounds {

struct InstructionSet {
  std::string name;
  const Routines* routines;
};

/// The instruction sets that were built and that this CPU runs, fastest first.
const std::vector<InstructionSet>& instruction_sets();

/// The one with this name, or the fastest for an empty name. Throws std::invalid_argument.
const InstructionSet& instruction_set(const std::string& name);

}  // namespace catebounds
