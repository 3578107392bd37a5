#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <utility>
#include <vector>

#include "problem.hpp"
#include "survival/curves.hpp"
#include "survival/rows.hpp"

namespace {

/// Two arms, two causes and censoring, on a grid of whole times. Both arms share the hazards.
struct Cohort {
  static constexpr std::size_t kSteps = 6, kKnots = 3;
  std::size_t size;
  std::vector<double> time, odds, weight, place{0, 0.25, 1, 1.5, 2, 2};
  std::vector<std::vector<double>> baselines, relatives;
  std::vector<std::int64_t> last, cause, rows;
  std::vector<std::uint8_t> arm;
  double most_weight = 1e300;

  explicit Cohort(std::size_t count)
      : size(count),
        time(uniform(size, 0, kSteps + 1, 1)),
        odds(uniform(size, 0.3, 3, 2)),
        weight(uniform(size, 0.5, 2, 3)) {
    const std::vector<double> ending = uniform(size, 0, 6, 4);
    for (std::size_t i = 0; i < size; ++i) {
      time[i] = std::floor(time[i]);
      last.push_back(static_cast<std::int64_t>(time[i]));
      cause.push_back(static_cast<std::int64_t>(ending[i]) % 3);
      arm.push_back(ending[i] < 3);
      rows.push_back(static_cast<std::int64_t>(i));
    }
    for (unsigned process = 0; process < 3; ++process) {
      baselines.push_back(uniform(kSteps, 0.02, 0.3, 5 + process));
      relatives.push_back(uniform(size * kKnots, 0.2, 3, 8 + process));
    }
  }

  survival::Risk risk(std::size_t which, std::size_t wanted) const {
    const auto hazard = [&](std::size_t p) {
      return survival::Hazard{baselines[p].data(), place.data(), relatives[p].data(), kKnots};
    };
    const survival::FollowUp seen{size, kSteps, time.data(), last.data(), cause.data(), arm.data()};
    return {seen, {hazard(1), hazard(2)}, hazard(0), which, wanted, most_weight};
  }

  double odds_of(std::size_t process, std::size_t i, std::size_t k) const {
    double relative = 0;
    for (std::size_t j = 0; j < kKnots; ++j) {
      const double nearness = std::max(0.0, 1 - std::abs(place[k] - static_cast<double>(j)));
      relative += nearness * relatives[process][i * kKnots + j];
    }
    return baselines[process][k] * relative;
  }

  /// The first cause's m and Z after step t, by the martingale formula.
  std::pair<double, double> outcome(std::size_t i, std::size_t t) const {
    double s = 1, c = 1, f = 0, direct = 0, slope = 0;
    for (std::size_t k = 0; k <= t; ++k) {
      const double all = odds_of(1, i, k) + odds_of(2, i, k), h1 = odds_of(1, i, k) / (1 + all);
      const auto step = static_cast<std::int64_t>(k);
      const double at_risk = last[i] >= step, ends = last[i] == step;
      const double dm = ends * (cause[i] > 0) - at_risk * all / (1 + all);
      f += s * h1;
      s /= 1 + all;
      direct += (ends * (cause[i] == 1) - at_risk * h1 + f * dm / s) / c;
      slope += dm / (s * c);
      c = std::max(c / (1 + odds_of(0, i, k)), 1 / most_weight);
    }
    return {f, f + direct - f * slope};
  }

  double score(std::size_t which, std::size_t i, std::size_t t, double g) const {
    const auto [m, z] = outcome(i, t);
    const bool is_high = m > 1 / (1 + g);
    if (arm[i] != which) return is_high ? 1 - (1 - m) / g : g * m;
    return z + odds[i] * (is_high ? 1 / g : g) * (z - m);
  }
};

}  // namespace

TEST(risks_and_their_areas_follow_the_martingale_formula) {
  const Cohort cohort(300);
  const std::size_t n = cohort.size;
  std::vector<double> out(4 * n);
  Execution execution(2);
  survival::risks_at(cohort.risk(1, 1), cohort.rows.data(), n, {4, 4, 1}, &out[0], &out[n],
                     execution);
  for (std::size_t i = 0; i < n; ++i) {
    CHECK_NEAR(out[i], cohort.outcome(i, 4).first, 1e-12);
    CHECK_NEAR(out[n + i], cohort.outcome(i, 4).second, 1e-11);
  }
  const std::vector<survival::Moment> pieces{{0, 0, 0}, {1, 1, 0}, {2, 2, 0}, {2.5, 3, 0}};
  survival::areas_under(cohort.risk(1, 1), cohort.rows.data(), n, pieces, 2,
                        {&out[0], &out[n], &out[2 * n], &out[3 * n]}, execution);
  for (std::size_t i = 0; i < n; ++i) {
    const auto score = [&](std::size_t t) { return cohort.score(1, i, t, 2); };
    const double m = out[i], z = out[n + i], shift = out[2 * n + i], gain = out[3 * n + i];
    const double found = cohort.arm[i] ? z + cohort.odds[i] * (z + gain - m - shift) : m + shift;
    CHECK_NEAR(found, score(0) + score(1) + score(2) / 2, 1e-11);
  }
}

TEST(the_weight_for_staying_uncensored_stops_at_its_limit) {
  Cohort cohort(100);
  cohort.most_weight = 1.5;
  std::vector<double> m(cohort.size), z(cohort.size);
  Execution execution(1);
  survival::risks_at(cohort.risk(1, 1), cohort.rows.data(), cohort.size, {5, 5, 1}, m.data(),
                     z.data(), execution);
  for (std::size_t i = 0; i < cohort.size; ++i)
    CHECK_NEAR(z[i], cohort.outcome(i, 5).second, 1e-11);
}

TEST(with_no_hazards_the_area_is_the_time_since_the_event) {
  Cohort cohort(100);
  const std::size_t n = cohort.size;
  for (std::vector<double>& baseline : cohort.baselines) baseline.assign(Cohort::kSteps, 0);
  const std::vector<double> within_step = uniform(n, 0, 1, 11);
  for (std::size_t i = 0; i < n; ++i) cohort.time[i] += within_step[i];
  std::vector<double> out(4 * n);
  Execution execution(1);
  const std::vector<survival::Moment> pieces{{1, 0, 0.5}, {2, 1, 0.5}, {2.6, 2, 0.3}};
  survival::areas_under(cohort.risk(1, 1), cohort.rows.data(), n, pieces, 2,
                        {&out[0], &out[n], &out[2 * n], &out[3 * n]}, execution);
  for (std::size_t i = 0; i < n; ++i)
    CHECK_NEAR(out[n + i], cohort.cause[i] == 1 ? std::max(2.6 - cohort.time[i], 0.0) : 0, 1e-12);
}

TEST(each_target_sums_its_own_scores_of_the_risk_or_of_survival) {
  using survival::Target;
  const Cohort cohort(200);
  const std::vector<std::int64_t> block(cohort.size);
  const double* weight = cohort.weight.data();
  const survival::Units units{cohort.size, 1,     cohort.rows.data(), block.data(), nullptr,
                              weight,      weight};
  const std::vector<double> tilts{0.5, 3};
  Execution execution(1);
  for (const Target target : {Target::kAll, Target::kThisArm, Target::kOtherArm}) {
    const bool has_own = target != Target::kOtherArm, has_others = target != Target::kThisArm;
    for (const bool is_survival : {false, true}) {
      const survival::Curve curve{cohort.risk(1, 1), cohort.odds.data(), target};
      double found[2];
      survival::sum_curves({{curve}, {{4, 4, 1}}, tilts, is_survival}, units,
                           {found, nullptr, nullptr}, execution);
      for (std::size_t j = 0; j < tilts.size(); ++j) {
        double risk = 0, mass = 0;
        for (std::size_t i = 0; i < cohort.size; ++i) {
          // An arm's own risk is seen, so only the rest of the score depends on the tilt.
          const double own = cohort.arm[i] * cohort.outcome(i, 4).second;
          const double others = cohort.score(1, i, 4, is_survival ? 1 / tilts[j] : tilts[j]) - own;
          risk += weight[i] * (has_own * own + has_others * others);
          mass += weight[i] * (cohort.arm[i] ? has_own : has_others);
        }
        CHECK_NEAR(found[j], is_survival ? mass - risk : risk, 1e-9);
      }
    }
  }
}

TEST(curves_sum_the_scores_by_cluster_with_the_same_bits_on_any_threads) {
  const Cohort cohort(1500);
  const std::size_t n = cohort.size, blocks = 10, columns = 5;
  const auto curve = [&](std::size_t which) {
    return survival::Curve{cohort.risk(which, 1), cohort.odds.data(), survival::Target::kAll};
  };
  const survival::Question question{
      {curve(1), curve(0)}, {{1, 1, 1}, {5, 5, 1}}, {0.2, 0.6, 1, 1.3, 3}, false};
  for (const std::size_t together : {1, 3, 150}) {
    std::vector<std::int64_t> block, cluster;
    for (std::size_t i = 0; i < n; ++i) {
      block.push_back(static_cast<std::int64_t>(i * blocks / n));
      cluster.push_back(static_cast<std::int64_t>(i / together));
    }
    const double* weight = cohort.weight.data();
    const std::int64_t* labels = together == 1 ? nullptr : cluster.data();
    const survival::Units units{n,      blocks, cohort.rows.data(), block.data(), labels,
                                weight, weight};
    const auto totals = [&](int threads) {
      std::vector<double> out((blocks + 2) * 2 * columns);
      Execution execution(threads);
      survival::sum_curves(question, units, {&out[4 * columns], &out[0], &out[2 * columns]},
                           execution);
      return out;
    };
    const std::vector<double> found = totals(1);
    CHECK(found == totals(3));

    std::vector<double> expected(found.size());
    for (std::size_t at = 0; at < 2 * columns; ++at) {
      const std::size_t t = question.moments[at / columns].step;
      const double g = question.tilts[at % columns];
      for (std::size_t first = 0; first < n; first += together) {
        double sum = 0, mass = 0;
        for (std::size_t i = first; i < first + together; ++i) {
          const double a = cohort.score(1, i, t, g), b = cohort.score(0, i, t, 1 / g);
          sum += weight[i] * (a - b);
          mass += weight[i];
        }
        expected[at] += sum * sum;
        expected[2 * columns + at] += sum * mass;
        expected[(2 + first * blocks / n) * 2 * columns + at] += sum;
      }
    }
    for (std::size_t k = 0; k < found.size(); ++k)
      CHECK_NEAR(found[k], expected[k], 1e-10 * (1 + std::abs(expected[k])));
  }
}

TEST(an_outcome_share_limits_the_rows_that_gamma_would_move_further) {
  const Cohort cohort(300);
  const std::vector<std::int64_t> block(cohort.size);
  const double* weight = cohort.weight.data();
  const survival::Units units{cohort.size, 1,     cohort.rows.data(), block.data(), nullptr,
                              weight,      weight};
  const survival::Curve curve{cohort.risk(1, 1), cohort.odds.data(), survival::Target::kAll};
  const std::vector<double> tilts{0.4, 2};
  const double share = 0.4;
  double sums[2] = {}, squares[2] = {}, crosses[2] = {};
  Execution execution(1);
  survival::sum_curves({{curve}, {{2, 2, 1}}, tilts, false, share}, units, {sums, squares, crosses},
                       execution);
  for (std::size_t j = 0; j < tilts.size(); ++j) {
    const double g = tilts[j], c = std::sqrt(share / g) * (g - 1);
    double sum = 0, square = 0;
    std::size_t limited = 0;
    for (std::size_t i = 0; i < cohort.size; ++i) {
      const auto [m, z] = cohort.outcome(i, 2);
      const double sd = std::sqrt(m * (1 - m)), r = cohort.odds[i];
      const double shift = (m > 1 / (1 + g) ? 1 - (1 - m) / g : g * m) - m;
      double score = cohort.score(1, i, 2, g);
      if (std::abs(c * sd) < std::abs(shift)) {
        score = cohort.arm[i] ? z + r * (z - m) * (1 + c * (1 - 2 * m) / (2 * sd)) : m + c * sd;
        ++limited;
      }
      sum += weight[i] * score;
      square += std::pow(weight[i] * score, 2);
    }
    CHECK(limited > 0 && limited < cohort.size);
    CHECK_NEAR(sums[j], sum, 1e-9);
    CHECK_NEAR(squares[j], square, 1e-8);
  }
}

TEST(a_row_or_a_time_off_the_grid_is_refused) {
  const Cohort cohort(5);
  double out[2];
  Execution execution(1);
  const auto refuses = [&](std::int64_t row, std::size_t step) {
    return harness::throws<std::invalid_argument>([&] {
      survival::risks_at(cohort.risk(0, 0), &row, 1, {0, step, 1}, out, out + 1, execution);
    });
  };
  CHECK(!refuses(4, 5) && refuses(5, 5) && refuses(-1, 5) && refuses(4, 6));
}
