#include "survival/curves.hpp"

#include <algorithm>
#include <limits>

#include "data/limits.hpp"

namespace catebounds::survival {
namespace {

constexpr std::size_t kMostTasks = 128, kLeastTaskRows = 4 * kWalked;

/// A risk's rank among the thresholds says for every tilt which of its two formulas applies. Each
/// rank has a row of slopes in L, and one of slopes in N.
struct Slopes {
  Slopes(const Question& question, std::size_t curve) : width(question.tilts.size()) {
    const bool is_inverse = question.is_survival != (curve == 1);
    const double sign = question.is_survival ? -1 : 1;
    std::vector<double> tilts = question.tilts;
    for (double& tilt : tilts) {
      if (is_inverse) tilt = 1 / tilt;
      thresholds.push_back(1 / (1 + tilt));
    }
    std::sort(thresholds.begin(), thresholds.end());
    thresholds.push_back(std::numeric_limits<double>::infinity());
    for (const double next : thresholds) {
      for (const double g : tilts) {
        const bool is_high = 1 / (1 + g) < next;
        of_l.push_back(sign * (is_high ? 1 / g - 1 : g - 1));
        of_n.push_back(sign * (is_high ? 1 - 1 / g : 0));
      }
    }
  }

  std::size_t width;
  std::vector<double> thresholds, of_l, of_n;
};

/// One row's weighted scores at one moment, as a function of the tilt's position.
struct RowScores {
  double base, l, n;
  const double *of_l, *of_n;

  double operator[](std::size_t j) const { return base + (of_l[j] * l + of_n[j] * n); }
};

/// One curve's scores for a strip of rows.
class StripScores {
 public:
  StripScores(const Curve& curve, const Slopes& slopes, bool is_survival)
      : curve_(curve), slopes_(slopes), is_survival_(is_survival), walk_(curve.risk) {}

  void start(const std::int64_t* rows, const double* weight, std::size_t size) {
    size_ = size;
    walk_.start(rows, size);
    for (std::size_t i = 0; i < size; ++i) {
      const bool is_own = curve_.risk.follow_up.arm[rows[i]] == curve_.risk.arm;
      const bool is_direct = curve_.target == Target::kThisArm;
      own_[i] = is_own && curve_.target != Target::kOtherArm ? weight[i] : 0;
      n_[i] = is_own || is_direct ? 0 : weight[i];
      odds_[i] = is_own && !is_direct ? weight[i] * curve_.odds_against[rows[i]] : 0;
      rank_[i] = 0;
    }
  }

  void move_to(const Moment& moment) {
    Lane m, z;
    walk_.advance_to(moment.step);
    walk_.read(moment, m, z);
    const double one = is_survival_ ? 1 : 0, sign = is_survival_ ? -1 : 1;
    for (std::size_t i = 0; i < size_; ++i) {
      l_[i] = n_[i] * m[i] + odds_[i] * (z[i] - m[i]);
      base_[i] = one * (own_[i] + n_[i]) + sign * (own_[i] * z[i] + l_[i]);
    }
    for (std::size_t i = 0; i < size_; ++i) {
      while (m[i] > slopes_.thresholds[rank_[i]]) ++rank_[i];
    }
  }

  RowScores row(std::size_t i) const {
    const std::size_t first = rank_[i] * slopes_.width;
    return {base_[i], l_[i], n_[i], slopes_.of_l.data() + first, slopes_.of_n.data() + first};
  }

 private:
  const Curve& curve_;
  const Slopes& slopes_;
  bool is_survival_;
  Walk walk_;
  std::size_t size_ = 0;
  Lane own_, n_, odds_, base_, l_;
  std::array<std::size_t, kWalked> rank_;
};

/// Sums whole blocks of rows.
class Summer {
 public:
  Summer(const Question& question, const std::vector<Slopes>& slopes, const Units& units,
         const Totals& out)
      : question_(question),
        units_(units),
        out_(out),
        columns_(question.columns()),
        open_(question.moments.size() * columns_) {
    for (std::size_t c = 0; c < slopes.size(); ++c)
      strips_.emplace_back(question.curves[c], slopes[c], question.is_survival);
  }

  void add_strip(std::size_t first, std::size_t size) {
    Lane closed;  // the mass of the cluster that a row completes, or -1
    for (std::size_t i = 0, at = first; i < size; ++i, ++at) {
      const bool is_last = units_.cluster == nullptr || at + 1 == units_.count ||
                           units_.cluster[at + 1] != units_.cluster[at];
      mass_ += units_.mass[at];
      closed[i] = is_last ? mass_ : -1;
      if (is_last) mass_ = 0;
    }
    for (StripScores& strip : strips_)
      strip.start(units_.rows + first, units_.weight + first, size);
    for (std::size_t t = 0; t < question_.moments.size(); ++t) {
      for (StripScores& strip : strips_) strip.move_to(question_.moments[t]);
      for (std::size_t i = 0; i < size; ++i) {
        const auto block = static_cast<std::size_t>(units_.block[first + i]);
        double* sums = out_.sums + block * open_.size() + t * columns_;
        add_row(i, out_.squares == nullptr ? sums : &open_[t * columns_]);
        if (out_.squares != nullptr && closed[i] >= 0) close(t * columns_, closed[i], sums);
      }
    }
  }

 private:
  void add_row(std::size_t i, double* __restrict to) const {
    const std::size_t width = question_.tilts.size();
    const RowScores a = strips_.front().row(i), b = strips_.back().row(i);
    if (strips_.size() == 1) {
      for (std::size_t j = 0; j < width; ++j) to[j] += a[j];
      return;
    }
    for (std::size_t j = 0; j < width; ++j) to[j] += a[j] - b[j];
    if (!question_.keeps_arms) return;
    for (std::size_t j = 0; j < width; ++j) to[width + j] += a[j];
    for (std::size_t j = 0; j < width; ++j) to[2 * width + j] += b[j];
  }

  void close(std::size_t at, double mass, double* __restrict sums) {
    double* __restrict open = &open_[at];
    double* __restrict squares = out_.squares + at;
    double* __restrict crosses = out_.crosses + at;
    for (std::size_t j = 0; j < columns_; ++j) {
      const double s = open[j];
      sums[j] += s;
      squares[j] += s * s;
      crosses[j] += s * mass;
      open[j] = 0;
    }
  }

  const Question& question_;
  const Units& units_;
  Totals out_;
  std::size_t columns_;
  std::vector<StripScores> strips_;
  std::vector<double> open_;  // the sums of the cluster that is under way
  double mass_ = 0;
};

void check(const Question& question, const Units& units) {
  const std::size_t curves = question.curves.size();
  require(curves == 2 || (curves == 1 && !question.keeps_arms), "compare one or two curves");
  for (const double tilt : question.tilts) require(tilt > 0, "a tilt must be positive");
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
  std::vector<Slopes> slopes;
  for (std::size_t c = 0; c < question.curves.size(); ++c) slopes.emplace_back(question, c);
  const std::vector<std::size_t> edges = task_edges(units);
  const std::size_t tasks = edges.size() - 1, size = question.moments.size() * question.columns();
  const bool with_errors = out.squares != nullptr;
  std::vector<double> parts(with_errors ? 2 * tasks * size : 0);
  std::fill_n(out.sums, units.blocks * size, 0.0);
  if (size == 0) return;

  const std::size_t each = 2 * size + 16 * question.curves[0].risk.follow_up.steps;
  execution.expect(units.count);
  execution.run(tasks, static_cast<double>(units.count * each), [&](std::size_t task, int) {
    double* squares = with_errors ? &parts[2 * task * size] : nullptr;
    Summer summer(question, slopes, units,
                  {out.sums, squares, with_errors ? squares + size : nullptr});
    for (std::size_t first = edges[task]; first < edges[task + 1]; first += kWalked) {
      const std::size_t count = std::min(kWalked, edges[task + 1] - first);
      summer.add_strip(first, count);
      execution.advance(count);
      execution.poll();
    }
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
