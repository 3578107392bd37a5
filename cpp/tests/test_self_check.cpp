#include <algorithm>
#include <stdexcept>

#include "damage.hpp"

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
  using R = Routines;
  CHECK(are_all_checked(&R::dots, &R::scale, &R::combine, &R::mix, &R::monomials, &R::chebyshev));
  CHECK(are_all_checked(&R::products, &R::accumulate, &R::logistic, &R::add_clamped, &R::summarise,
                        &R::add_leaves));
  static_assert(sizeof(Routines) == sizeof(PathRoutines) + 12 * sizeof(&best),
                "list the new routine above");
}

TEST(a_build_with_no_sound_instruction_set_refuses_to_run) {
  Routines broken = best();
  blank(broken.scan);
  CHECK(harness::throws<std::runtime_error>([&] { select_sound({{"broken", &broken}}); }));
}
