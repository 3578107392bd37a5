#pragma once

#include <string>
#include <vector>

#include "simd/routines.hpp"

namespace catebounds {

struct InstructionSet {
  std::string name;
  const Routines* routines;
};

struct Selection {
  std::vector<InstructionSet> sound;
  std::vector<std::string> rejected;
};

/// Keeps the candidates that agree with scalar code. Throws std::runtime_error if none does.
Selection select_sound(const std::vector<InstructionSet>& candidates);

/// The instruction sets that this build gets wrong, and so never uses.
const std::vector<std::string>& rejected_instruction_sets();

/// The sound instruction sets that were built and that this CPU runs, fastest first.
const std::vector<InstructionSet>& instruction_sets();

/// The one with this name, or the fastest for an empty name. Throws std::invalid_argument.
const InstructionSet& instruction_set(const std::string& name);

}  // namespace catebounds
