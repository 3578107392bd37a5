#include "survival/curves.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

#include "data/limits.hpp"
#include "survival/squares.hpp"

namespace catebounds::survival {
namespace {

constexpr std::size_t kMostTasks = 64, kLeastTaskRows = 4 * kWalked;

double sign_of(std::size_t curve) { return curve == 0 ? 1 : -1; }

/// Sums whole blocks of rows. It sums by rank within a group, and expands that to every tilt when
/// the group ends. A group is a block, or where errors are wanted a cluster if there are any.
class Summer {
 public:
  Summer(const Question& question, const std::vector<Tilts>& tilts, const Units& units,
         const Totals& out)
      : question_(question),
        tilts_(tilts),
        units_(units),
        out_(out),
        is_clustered_(out.squares != nullptr && units.cluster != nullptr),
        width_(question.tilts.size()),
        open_base_(question.moments.size()),
        open_(open_base_.size() * tilts.size() * (width_ + 1)),
        totals_(width_) {
    for (std::size_t c = 0; c < tilts.size(); ++c)
      strips_.emplace_back(question.curves[c], tilts[c], question.is_survival, sign_of(c));
    if (is_limited()) open_limited_.resize(open_base_.size() * width_);
    if (out.squares == nullptr || is_clustered_ || is_limited()) return;
    for (std::size_t t = 0; t < open_base_.size(); ++t) squares_.emplace_back(tilts);
  }

  void add_strip(std::size_t first, std::size_t size) {
    start(first, size);
    for (std::size_t t = 0; t < question_.moments.size(); ++t) {
      Lane base{};
      for (Strip& strip : strips_) strip.move_to(question_.moments[t], base);
      if (is_limited()) {
        add_limited(t, base);
        continue;
      }
      if (!squares_.empty()) squares_[t].add(strips_, base, mass_, size);
      for (const Run& run : runs_) {
        add_run(run, t, base);
        if (run.ends_group) close(run, t);
      }
    }
  }

  void finish() {
    for (std::size_t t = 0; t < squares_.size(); ++t)
      squares_[t].finish(out_.squares + t * width_, out_.crosses + t * width_);
  }

 private:
  /// The part of a group that lies in the strip.
  struct Run {
    std::size_t begin, end, block;
    bool ends_group;
    double mass;  // of the group so far
  };

  void start(std::size_t first, std::size_t size) {
    // Walks want each arm's rows together, so row i of the strip goes in slot_[i].
    const auto arm = [&](std::size_t i) {
      return question_.curves[0].risk.follow_up.arm[units_.rows[first + i]];
    };
    std::array<std::size_t, 257> next{};
    for (std::size_t i = 0; i < size; ++i) ++next[arm(i) + std::size_t{1}];
    std::partial_sum(next.begin(), next.end(), next.begin());
    std::array<std::int64_t, kWalked> rows;
    Lane weight;
    const std::int64_t* group = is_clustered_ ? units_.cluster : units_.block;
    runs_.clear();
    for (std::size_t i = 0, at = first, begin = 0; i < size; ++i, ++at) {
      const std::size_t slot = slot_[i] = next[arm(i)]++;
      rows[slot] = units_.rows[at];
      weight[slot] = units_.weight[at];
      open_mass_ += mass_[slot] = units_.mass[at];
      const bool is_last = at + 1 == units_.count || group[at + 1] != group[at];
      if (!is_last && i + 1 < size) continue;
      const auto block = static_cast<std::size_t>(units_.block[at]);
      runs_.push_back({begin, i + 1, block, is_last, open_mass_});
      begin = i + 1;
      if (is_last) open_mass_ = 0;
    }
    for (Strip& strip : strips_) strip.start(rows.data(), weight, size);
  }

  bool is_limited() const { return question_.outcome_share < 1; }

  void add_limited(std::size_t t, const Lane& base) {
    for (Strip& strip : strips_) strip.measure_spread();
    const double root = std::sqrt(question_.outcome_share);
    const bool has_row_errors = out_.squares != nullptr && !is_clustered_;
    for (std::size_t j = 0; j < width_; ++j) {
      Lane scores = base;
      for (const Strip& strip : strips_) strip.add_limited(j, root, scores);
      double& total = open_limited_[t * width_ + j];
      for (const Run& run : runs_) {
        for (std::size_t i = run.begin; i < run.end; ++i) {
          total += scores[slot_[i]];
          if (has_row_errors) add_unit(t, j, scores[slot_[i]], mass_[slot_[i]]);
        }
        if (run.ends_group) add_group(run, t, j, std::exchange(total, 0.0));
      }
    }
  }

  void add_unit(std::size_t t, std::size_t j, double sum, double mass) {
    out_.squares[t * width_ + j] += sum * sum;
    out_.crosses[t * width_ + j] += sum * mass;
  }

  void add_group(const Run& run, std::size_t t, std::size_t j, double sum) {
    out_.sums[(run.block * open_base_.size() + t) * width_ + j] += sum;
    if (is_clustered_) add_unit(t, j, sum, run.mass);
  }

  Pair* open(std::size_t t, std::size_t curve) {
    return open_.data() + (t * strips_.size() + curve) * (width_ + 1);
  }

  void add_run(const Run& run, std::size_t t, const Lane& base) {
    const Strip &a = strips_.front(), &b = strips_.back();
    Pair *first = open(t, 0), *second = strips_.size() == 2 ? open(t, 1) : nullptr;
    double sum = 0;
    for (std::size_t i = run.begin; i < run.end; ++i) {
      const std::size_t slot = slot_[i];
      sum += base[slot];
      first[a.rank[slot]] += Pair(a.gain[slot]);
      if (second != nullptr) second[b.rank[slot]] += Pair(b.gain[slot]);
    }
    open_base_[t] += sum;
  }

  void close(const Run& run, std::size_t t) {
    std::fill(totals_.begin(), totals_.end(), open_base_[t]);
    open_base_[t] = 0;
    for (std::size_t c = 0; c < strips_.size(); ++c) {
      Pair* sums = open(t, c);
      tilts_[c].accumulate(sums);
      for (std::size_t j = 0; j < width_; ++j)
        totals_[j] += (tilts_[c].slopes[j] * tilts_[c].at(sums, j)).sum();
      std::fill_n(sums, width_ + 1, Pair{0, 0});
    }
    for (std::size_t j = 0; j < width_; ++j) add_group(run, t, j, totals_[j]);
  }

  const Question& question_;
  const std::vector<Tilts>& tilts_;
  const Units& units_;
  Totals out_;
  bool is_clustered_;
  std::size_t width_;
  std::vector<Strip> strips_;
  std::vector<Squares> squares_;  // for each moment, if rows are independent
  std::vector<Run> runs_;
  std::array<std::size_t, kWalked> slot_;
  Lane mass_;
  // The sums of the group that is under way, for each moment.
  std::vector<double> open_base_;
  std::vector<Pair> open_;
  std::vector<double> open_limited_;  // and for each tilt
  double open_mass_ = 0;
  std::vector<double> totals_;
};

void check(const Question& question, const Units& units) {
  const std::vector<double>& tilts = question.tilts;
  require(question.curves.size() == 1 || question.curves.size() == 2, "give one or two curves");
  require(!tilts.empty() && tilts[0] > 0 && std::is_sorted(tilts.begin(), tilts.end()),
          "tilts must be positive and in order");
  require(question.outcome_share >= 0 && question.outcome_share <= 1, "no such outcome share");
  for (const Curve& curve : question.curves) {
    curve.risk.check(units.rows, units.count);
    check_moments(question.moments, curve.risk.follow_up.steps);
  }
  for (std::size_t i = 0; i < units.count; ++i) {
    require(units.block[i] >= (i == 0 ? 0 : units.block[i - 1]) &&
                static_cast<std::size_t>(units.block[i]) < units.blocks,
            "blocks must be in order");
    require(i == 0 || units.cluster == nullptr || units.cluster[i] != units.cluster[i - 1] ||
                units.block[i] == units.block[i - 1],
            "a cluster must lie in one block");
  }
}

/// Cuts the rows between blocks, so that each task writes sums of its own.
std::vector<std::size_t> task_edges(const Units& units) {
  const std::size_t least = std::max(kLeastTaskRows, units.count / kMostTasks);
  std::vector<std::size_t> edges{0};
  for (std::size_t i = 1; i < units.count; ++i) {
    if (units.block[i] != units.block[i - 1] && i - edges.back() >= least) edges.push_back(i);
  }
  edges.push_back(units.count);
  return edges;
}

}  // namespace

void sum_curves(const Question& question, const Units& units, const Totals& out,
                Execution& execution) {
  check(question, units);
  std::vector<Tilts> tilts;
  for (std::size_t c = 0; c < question.curves.size(); ++c) {
    const bool is_inverse = question.is_survival != (c == 1);
    tilts.emplace_back(question.tilts, is_inverse, question.is_survival ? -sign_of(c) : sign_of(c));
  }
  const std::vector<std::size_t> edges = task_edges(units);
  const std::size_t tasks = edges.size() - 1,
                    size = question.moments.size() * question.tilts.size();
  const bool with_errors = out.squares != nullptr;
  std::vector<double> parts(with_errors ? 2 * tasks * size : 0);
  std::fill_n(out.sums, units.blocks * size, 0.0);
  if (size == 0) return;

  const std::size_t each =
      30 * question.moments.size() + 10 * question.curves[0].risk.follow_up.steps;
  execution.expect(units.count);
  execution.run(tasks, static_cast<double>(units.count * each), [&](std::size_t task, int) {
    double* squares = with_errors ? &parts[2 * task * size] : nullptr;
    Summer summer(question, tilts, units,
                  {out.sums, squares, with_errors ? squares + size : nullptr});
    for (std::size_t first = edges[task]; first < edges[task + 1]; first += kWalked) {
      const std::size_t count = std::min(kWalked, edges[task + 1] - first);
      summer.add_strip(first, count);
      execution.advance(count);
      execution.poll();
    }
    summer.finish();
  });
  for (std::size_t j = 0; with_errors && j < size; ++j) {
    out.squares[j] = out.crosses[j] = 0;
    for (std::size_t task = 0; task < tasks; ++task) {
      out.squares[j] += parts[2 * task * size + j];
      out.crosses[j] += parts[(2 * task + 1) * size + j];
    }
  }
}

}  // namespace catebounds::survival
