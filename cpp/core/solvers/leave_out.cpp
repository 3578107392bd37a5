#include "solvers/leave_out.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "data/limits.hpp"
#include "paths/sweep.hpp"

namespace catebounds {
namespace {

Sums own_sums(const RowStore& rows, std::size_t i) {
  return rows.at(i, kWeight) * Sums{1, rows.at(i, kY)};
}

/// The imaginary neighbour that every row has: see LeaveOut.
class Stranger {
 public:
  explicit Stranger(const RowStore& rows) {
    Sums all{0, 0};
    for (std::size_t i = 0; i < rows.size(); ++i) all = all + own_sums(rows, i);
    mass_ = 1e-8 * all.mass / static_cast<double>(rows.size());
    mean_ = mean(all);
  }

  Sums beside(double y) const { return mass_ * Sums{1, y + std::sqrt(2.0) * (mean_ - y)}; }

 private:
  double mass_, mean_;
};

/// Takes each row's sums from whichever path suits, and subtracts its own share, as K(0) = 1.
Loss by_subtraction(const Arm& arm, const std::vector<Index>& scored, const Points& points,
                    const Settings& settings, Execution& execution) {
  Buffer<Sums> sums(scored.size());
  Job job;
  job.arms = {&arm};
  job.make_solver = [&]() -> Solver {
    return [&](std::size_t row, std::vector<Evaluator>& arms, bool) {
      sums[row] = arms[0].profile(1).totals.weight;
    };
  };
  job.copy = [&](std::size_t to, std::size_t from) { sums[to] = sums[from]; };
  sweep(job, points, settings, execution);

  const RowStore& rows = arm.rows();
  const Stranger stranger(rows);
  Loss loss;
  for (std::size_t s = 0; s < scored.size(); ++s) {
    const Sums own = own_sums(rows, scored[s]), others = sums[s] - own;
    // A remainder no larger than the path's error is no neighbour at all.
    const bool alone = others.mass <= kTolerance * own.mass;
    const double y = rows.at(scored[s], kY);
    const double error = mean((alone ? Sums{0, 0} : others) + stranger.beside(y)) - y;
    loss.value += own.mass * error * error;
  }
  return loss;
}

/// Weighs all rows for each scored one. With u_j = (x_j - q_j) / h_j, the prediction m moves as
/// dm / d log h_j = sum k w (y - m) u_j^2 / sum k w.
Loss by_exclusion(const Arm& arm, const LeaveOut& request, const Points& points,
                  const Routines& simd, Execution& execution) {
  const RowStore& rows = arm.rows();
  const Rows& view = rows.view();
  Buffer<double> labels(view.blocks * kBlock);
  std::iota(labels.data(), labels.data() + labels.size(), 0.0);
  std::copy(request.labels.begin(), request.labels.end(), labels.data());

  constexpr std::size_t kPerTask = 16;
  const Stranger stranger(rows);
  const Loss nothing{0, std::vector<double>(request.gradient ? view.dims : 0, 0.0)};
  std::vector<Loss> parts((points.size + kPerTask - 1) / kPerTask);
  const auto pairs = static_cast<double>(points.size) * static_cast<double>(rows.size());
  execution.run(parts.size(), 4 * pairs, [&](std::size_t task, int) {
    Loss part = nothing;
    Buffer<double> masses(labels.size());
    std::vector<double> slopes(part.gradient.size());
    for (std::size_t s = task * kPerTask; s < std::min(points.size, (task + 1) * kPerTask); ++s) {
      execution.poll();
      const Index row = request.scored[s];
      const double* query = points.data + s * view.dims;
      const Window window = arm.kernel().window();
      simd.weigh(view, window, query, kWeight, 0, view.blocks, masses.data());
      const double y = rows.at(row, kY), weight = rows.at(row, kWeight);
      const Sums others = simd.exclude(view, labels.data(), labels[row], masses.data());
      const Sums sums = others + stranger.beside(y);
      const double error = mean(sums) - y;
      part.value += weight * error * error;
      if (!request.gradient) continue;
      simd.slopes(view, window.axes, query, masses.data(), mean(sums), slopes.data());
      for (std::size_t j = 0; j < slopes.size(); ++j) {
        part.gradient[j] += 2 * weight * error * slopes[j] / sums.mass;
      }
    }
    parts[task] = std::move(part);
  });

  Loss loss = nothing;
  for (const Loss& part : parts) {
    loss.value += part.value;
    for (std::size_t j = 0; j < part.gradient.size(); ++j) loss.gradient[j] += part.gradient[j];
  }
  return loss;
}

}  // namespace

Loss leave_out_loss(const Arm& arm, const LeaveOut& request, const Settings& settings,
                    Execution& execution) {
  const RowStore& rows = arm.rows();
  const std::size_t dims = arm.kernel().dims();
  require(request.labels.empty() || request.labels.size() == rows.size(), "one label per row");
  require(!request.gradient || arm.kernel().is_gaussian(), "only the Gaussian has a gradient");
  Buffer<double> x(request.scored.size() * dims);
  for (std::size_t s = 0; s < request.scored.size(); ++s) {
    require(request.scored[s] < rows.size(), "a scored row does not exist");
    for (std::size_t j = 0; j < dims; ++j) x[s * dims + j] = rows.at(request.scored[s], kX + j);
  }

  const Points points{x.data(), request.scored.size(), dims};
  Loss loss = request.labels.empty() && !request.gradient
                  ? by_subtraction(arm, request.scored, points, settings, execution)
                  : by_exclusion(arm, request, points, *settings.simd, execution);
  const double unit = arm.row_count(arm.outcome_unit() * arm.outcome_unit());
  loss.value *= unit;
  for (double& slope : loss.gradient) slope *= unit;
  return loss;
}

}  // namespace catebounds
