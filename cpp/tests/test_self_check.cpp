#include "problem.hpp"
#include "simd/self_check.hpp"

namespace {

const Routines& best() { return *instruction_sets().front().routines; }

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

}  // namespace

TEST(this_build_gets_every_instruction_set_right) { CHECK(rejected_instruction_sets().empty()); }

TEST(an_instruction_set_with_one_slightly_wrong_value_is_passed_over) {
  CHECK(!is_passed_over([](Routines&) {}));
  CHECK(is_passed_over([](Routines& simd) {
    simd.weigh = [](const Rows& rows, const Window& window, const double* query, std::size_t which,
                    std::size_t first, std::size_t last, double* masses) {
      best().weigh(rows, window, query, which, first, last, masses);
      *std::max_element(masses, masses + kBlock) *= 1 + 1e-8;
    };
  }));
}

TEST(every_routine_is_checked) {
  const auto caught = [](auto... routines) {
    return (is_passed_over([=](Routines& simd) { blank(simd.*routines); }) && ...);
  };
  using R = Routines;
  CHECK(caught(&R::scan, &R::weigh, &R::tilt, &R::expand, &R::coefficients, &R::evaluate));
  CHECK(caught(&R::exclude, &R::slopes, &R::bells, &R::spread, &R::collect));
  CHECK(caught(&R::dots, &R::scale, &R::combine, &R::monomials, &R::chebyshev));
  static_assert(sizeof(Routines) == 16 * sizeof(&best), "list the new routine above");
}

TEST(a_build_with_no_sound_instruction_set_refuses_to_run) {
  Routines broken = best();
  blank(broken.scan);
  CHECK(harness::throws<std::runtime_error>([&] { select_sound({{"broken", &broken}}); }));
}
