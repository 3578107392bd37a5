// Breaks SIMD routines, to see that the self-check notices.
#pragma once

#include <string>
#include <vector>

#include "problem.hpp"
#include "simd/self_check.hpp"

inline const Routines& best() { return *instruction_sets().front().routines; }

/// Whether a copy of the best routines, once `damage` is done to it, gives way to the original.
template <class Damage>
bool is_passed_over(const Damage& damage) {
  Routines broken = best();
  damage(broken);
  const Selection chosen = select_sound({{"broken", &broken}, {"next", &best()}});
  return chosen.sound.front().name == "next" &&
         chosen.rejected == std::vector<std::string>{"broken"};
}

/// Swaps a routine for one that computes nothing.
template <class Result, class... Arguments>
void blank(Result (*&routine)(Arguments...)) {
  routine = [](Arguments...) { return Result(); };
}

template <class... Members>
bool are_all_checked(Members... routines) {
  return (is_passed_over([=](Routines& simd) { blank(simd.*routines); }) && ...);
}
