#include "simd/dispatch.hpp"

#include <stdexcept>
#include <xsimd/xsimd.hpp>

namespace catebounds {

// cmake/Simd.cmake writes one INSTRUCTION_SET(name, test) line per set that it builds.
#define INSTRUCTION_SET(name, test) extern const Routines routines_##name;
#include "instruction_sets.inc"
#undef INSTRUCTION_SET

const std::vector<InstructionSet>& instruction_sets() {
  static const std::vector<InstructionSet> sets = [] {
    [[maybe_unused]] const auto cpu = xsimd::available_architectures();
    std::vector<InstructionSet> found;
#define INSTRUCTION_SET(name, test) \
  if (test) found.push_back({#name, &routines_##name});
#include "instruction_sets.inc"
#undef INSTRUCTION_SET
    return found;
  }();
  return sets;
}

const InstructionSet& instruction_set(const std::string& name) {
  std::string known;
  for (const InstructionSet& set : instruction_sets()) {
    if (name.empty() || name == set.name) return set;
    known += (known.empty() ? "" : ", ") + set.name;
  }
  throw std::invalid_argument("CATEBOUNDS_SIMD is '" + name + "', but this machine runs only " +
                              known + ". Set it to one of those, or unset it.");
}

}  // namespace catebounds
