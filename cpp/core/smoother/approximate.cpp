#include "smoother/approximate.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "data/limits.hpp"
#include "smoother/layer.hpp"

namespace catebounds {
namespace {

constexpr double kMaxNumbers = 2e7;  // in one zone's lattices
// A column may err by no more than this share of its own spread, as a rare event's risk needs.
constexpr double kShareOfSpread = 5e-6;
// The relative error allowed in an extra column's sum, and an absolute one that is far below what
// makes a window empty.
constexpr double kMassError = 1e-7, kNoMass = 1e-14;
// Queries read each channel in turn, while its nodes are in the cache.
constexpr std::size_t kTogether = 64;

/// The channels that one power of the kernel sums, and the degree of the moments that each needs.
struct Group {
  std::vector<std::size_t> channels, degrees;

  void add(std::size_t first, std::size_t count, std::size_t degree) {
    for (std::size_t k = 0; k < count; ++k)
      channels.push_back(first + k), degrees.push_back(degree);
  }
};

class Approximation {
 public:
  Approximation(const Scores& scores, const Smoothing& smoothing, double tolerance,
                const Points& points, const Fitted& out, bool* done, const Settings& settings)
      : scores_(scores),
        channels_(scores, out.quadratic != nullptr),
        bandwidths_(smoothing.bandwidths.data()),
        points_(points),
        out_(out),
        done_(done),
        settings_(settings),
        with_errors_(out.quadratic != nullptr),
        groups_(with_errors_ ? 3 : 1),
        width_(kBase * kBase * (scores.dims == 3 ? kBase : 1)) {
    const std::size_t degree = with_errors_ ? 2 : 1, columns = scores.columns;
    groups_[0].add(channels_.w_d, 1, 2 * degree);
    groups_[0].add(channels_.w_v, columns, degree);
    groups_[0].add(channels_.w_t, scores.extras, 0);
    if (with_errors_) {
      groups_[1].add(channels_.w2_d, 1, 8);
      groups_[1].add(channels_.w2_dv, columns, 6);
      groups_[1].add(channels_.w2_v2, columns + scores.squared, 4);
      groups_[2].add(channels_.w3_d, 1, 8);
    }
    for (std::size_t c = 0; c < columns; ++c) {
      double squares = 0, total = 0;
      for (std::size_t i = 0; i < scores.size; ++i) {
        const double value = channels_.at(channels_.w_v + c, i);
        const double weight = channels_.at(channels_.w_d, i);
        squares += value * value, total += weight * weight;
      }
      spreads_.push_back(std::sqrt(squares / total));
      allowed_.push_back(std::min(tolerance, kShareOfSpread * spreads_[c]));
    }
  }

  bool take(const Zone& zone, Execution& execution) {
    const auto rows = static_cast<double>(zone.rows.size());
    const auto count = static_cast<double>(zone.points.size());
    const bool cube = scores_.dims == 3;
    std::vector<MomentLattice> lattices;
    // In cycles, roughly.
    double numbers = 0, per_row = 0, per_point = 0, per_pair = 0;
    for (const Group& group : groups_) {
      const int power = static_cast<int>(lattices.size()) + 1;
      lattices.emplace_back(zone, scores_.dims, bandwidths_, power, *settings_.simd);
      for (const std::size_t degree : group.degrees) {
        numbers += lattices.back().nodes();
        per_row += cube ? 5000 : 300;
        per_point += static_cast<double>(degree + 1) * (cube ? 5000 : 300);
        per_pair += static_cast<double>(degree + 1) * (cube ? 2 : 1);
      }
    }
    const double exactly = rows * count * per_pair, linear = rows * per_row + count * per_point;
    if (!settings_.forced && exactly <= linear) return true;
    // Halves of a zone that is mostly empty have much smaller lattices.
    if (numbers > kMaxNumbers || 10 * numbers > linear) {
      if (zone.side > 8) return false;
      if (numbers > kMaxNumbers) return zone.side < 2;
    }
    if (!settings_.forced && exactly <= linear + 3 * numbers) return true;

    for (std::size_t g = 0; g < groups_.size(); ++g) {
      lattices[g].spread(scores_, channels_, groups_[g].channels, zone.rows, execution);
    }
    std::vector<Index> order = zone.points;
    const std::vector<std::size_t> starts = sort_into_batches(order, lattices.back(), execution);
    std::vector<Workspace> workspaces(static_cast<std::size_t>(execution.threads()));
    execution.run(starts.size() - 1, count * per_point, [&](std::size_t task, int worker) {
      const std::size_t size = starts[task + 1] - starts[task];
      answer(lattices, &order[starts[task]], size, workspaces[static_cast<std::size_t>(worker)]);
      execution.advance(size);
    });
    return true;
  }

 private:
  struct Workspace {
    std::vector<LocalFit> fit;
    Buffer<MomentLattice::Stencil> stencils;
    Buffer<double> moments;  // for each point, `width_` for each channel
    Buffer<double> planes;
    Layer layer;
  };

  const double* query(Index point) const { return points_.data + point * points_.dims; }

  /// Sorts the points by layer and then by tile. Gives where each batch starts, and the last ends.
  std::vector<std::size_t> sort_into_batches(std::vector<Index>& points,
                                             const MomentLattice& lattice,
                                             Execution& execution) const {
    const std::vector<Index> given = points;
    std::vector<double> keys;
    for (const Index point : given) keys.push_back(lattice.tile(query(point)));
    const double tiles = 1 + *std::max_element(keys.begin(), keys.end());
    for (std::size_t k = 0; k < keys.size(); ++k) keys[k] += tiles * lattice.layer(query(given[k]));
    const Buffer<Ranked> order = sort_values(keys.data(), keys.size(), execution);
    for (std::size_t k = 0; k < points.size(); ++k) points[k] = given[order[k].index];

    std::vector<std::size_t> starts{0};
    const auto layer = [&](std::size_t k) { return lattice.layer(query(points[k])); };
    for (std::size_t k = 1; k < points.size(); ++k) {
      if (k - starts.back() == kTogether || layer(k) != layer(k - 1)) starts.push_back(k);
    }
    starts.push_back(points.size());
    return starts;
  }

  void answer(const std::vector<MomentLattice>& lattices, const Index* points, std::size_t count,
              Workspace& space) const {
    if (space.fit.empty()) space.fit.emplace_back(scores_, channels_, bandwidths_, *settings_.simd);
    space.stencils.reset(kTogether);
    space.planes.reset(MomentLattice::kPlanes);
    space.moments.reset(kTogether * channels_.count * width_);
    double* planes = space.planes.data();
    const bool is_cube = scores_.dims == 3;
    ErrorWeights weights[kTogether] = {};
    bool is_sure[kTogether];
    std::fill_n(is_sure, count, true);
    for (std::size_t g = 0; g < groups_.size(); ++g) {
      const Group& group = groups_[g];
      const MomentLattice& lattice = lattices[g];
      for (std::size_t k = 0; k < count; ++k) {
        lattice.aim(query(points[k]), group.degrees[0], space.stencils[k]);
      }
      if (is_cube) space.layer.enclose(lattice, space.stencils.data(), count);
      for (std::size_t slot = 0; slot < group.channels.size(); ++slot) {
        const std::size_t degree = group.degrees[slot];
        const bool is_shared = is_cube && space.layer.share(slot, degree);
        for (std::size_t k = 0; k < count; ++k) {
          const MomentLattice::Stencil& stencil = space.stencils[k];
          double* sums = &space.moments[(k * channels_.count + group.channels[slot]) * width_];
          if (is_shared) {
            space.layer.flatten(stencil, planes);
          } else {
            lattice.flatten(stencil, slot, degree, planes);
          }
          lattice.moments(stencil, slot, degree, planes, sums);
          if (is_shared) space.layer.recentre(stencil, sums);
          if (slot == 0) weights[k][g] = {sums[0], lattice.rim(stencil, slot, planes)};
          if (degree > 0) continue;
          const double rim = lattice.rim(stencil, slot, planes);
          is_sure[k] &= kTruncation.share * rim <= kMassError * sums[0] + kNoMass;
        }
      }
    }
    LocalFit& fit = space.fit[0];
    for (std::size_t k = 0; k < count; ++k) {
      const Fitted row = row_of(out_, points[k], scores_, 0);
      fit.start(query(points[k]), with_errors_);
      done_[points[k]] =
          is_sure[k] &&
          fit.from_moments(&space.moments[k * channels_.count * width_], width_, row) &&
          fit.is_within(weights[k], spreads_.data(), allowed_.data(), row);
    }
  }

  const Scores& scores_;
  const Channels channels_;
  const double* bandwidths_;
  const Points& points_;
  const Fitted& out_;
  bool* done_;
  const Settings& settings_;
  bool with_errors_;
  std::vector<Group> groups_;
  std::size_t width_;
  std::vector<double> spreads_, allowed_;
};

}  // namespace

void approximate(const Scores& scores, const Smoothing& smoothing, double tolerance,
                 const Points& points, const Fitted& out, bool* done, const Settings& settings,
                 Execution& execution) {
  check_rows(scores, smoothing);
  check_points(points, scores.dims);
  require(scores.dims >= 2 && scores.labels == nullptr,
          "lattices take two or three modifiers, and no labels");
  std::fill_n(done, points.size, false);
  if (settings.forced && settings.start != Path::kGrid) return;
  Approximation approximation(scores, smoothing, tolerance, points, out, done, settings);
  execution.expect(points.size);
  cover(scores, smoothing.bandwidths.data(), points, MomentLattice::kReach, execution,
        [&](Zone& zone) { return approximation.take(zone, execution); });
}

}  // namespace catebounds
