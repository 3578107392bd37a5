#include "simd/dispatch.hpp"

#include <stdexcept>
#include <string>
#include <vector>
#include <xsimd/config/xsimd_cpuid.hpp>

#include "simd/self_check.hpp"

namespace catebounds {

// cmake/Simd.cmake writes one INSTRUCTION_SET(name, test) line per set that it builds.
#define INSTRUCTION_SET(name, test) extern const Routines routines_##name;
#include "instruction_sets.inc"
#undef INSTRUCTION_SET

Selection select_sound(const std::vector<InstructionSet>& candidates) {
  Selection selection;
  for (const InstructionSet& set : candidates) {
    if (agrees_with_scalar_code(*set.routines)) {
      selection.sound.push_back(set);
    } else {
      selection.rejected.push_back(set.name);
    }
  }
  if (selection.sound.empty()) {
    throw std::runtime_error(
        "This build of catebounds gives wrong results with every instruction set. Build it with "
        "another compiler, and without options such as -ffast-math.");
  }
  return selection;
}

static const Selection& selection() {
  static const Selection sets = [] {
    [[maybe_unused]] const auto cpu = xsimd::available_architectures();
    std::vector<InstructionSet> found;
#define INSTRUCTION_SET(name, test) \
  if (test) found.push_back({#name, &routines_##name});
#include "instruction_sets.inc"
#undef INSTRUCTION_SET
    return select_sound(found);
  }();
  return sets;
}

const std::vector<InstructionSet>& instruction_sets() { return selection().sound; }
const std::vector<std::string>& rejected_instruction_sets() { return selection().rejected; }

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
