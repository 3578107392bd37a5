#include "smoother/smooth.hpp"

#include <algorithm>
#include <limits>
#include <optional>

#include "data/limits.hpp"
#include "smoother/pool.hpp"

namespace catebounds {
namespace {

// In bandwidths. Rows beyond it weigh under 1e-18 of those at six, where a window counts as empty.
constexpr double kReach = 11;
// Pooling costs about as much as two queries do.
constexpr std::size_t kMinPooledQueries = 4;
// Rows are turned into channels once for this many queries, whose sums all stay in cache.
constexpr std::size_t kTogether = 8;

void check(const Scores& scores, const Smoothing& smoothing, const Points& points, bool sums) {
  require(scores.dims <= kMaxSmoothed, "the smoother takes up to three modifiers");
  require(smoothing.bandwidths.size() == scores.dims && points.dims == scores.dims,
          "one bandwidth, and one column of the queries, per modifier");
  for (const double h : smoothing.bandwidths) {
    require(h >= kMinBandwidth && std::isfinite(h), "bandwidths must be finite and at least 1e-50");
  }
  require(std::all_of(points.data, points.data + points.size * points.dims, in_range) &&
              std::all_of(scores.x, scores.x + scores.size * scores.dims, in_range),
          "modifiers and queries must be finite and within 1e100");
  require(scores.dims == 0 || std::is_sorted(scores.x, scores.x + scores.size),
          "the rows must be in order of their first modifier");
  require(scores.labels != nullptr || !(sums || smoothing.clustered), "clusters need labels");
  require(scores.by_cluster <= scores.extras, "only extra columns are summed by cluster");
  require(!sums || smoothing.blocks > 0, "sums need blocks");
  for (std::size_t i = 0; scores.labels != nullptr && i < scores.size; ++i) {
    require(scores.labels[i] < scores.label_count, "a label is out of range");
  }
}

/// One point's row of each array, filled with NaN.
Fitted row_of(const Fitted& out, std::size_t row, const Scores& scores, std::size_t blocks) {
  const auto at = [&](double* array, std::size_t width) -> double* {
    if (array == nullptr) return nullptr;
    std::fill_n(array + row * width, width, std::numeric_limits<double>::quiet_NaN());
    return array + row * width;
  };
  const std::size_t columns = scores.columns, extras = scores.extras;
  return {at(out.linear, columns),
          at(out.mass, extras),
          at(out.own, 1),
          at(out.quadratic, columns),
          at(out.variance, columns),
          at(out.squared_mass, extras),
          at(out.leverage, 1),
          at(out.concentration, scores.by_cluster),
          at(out.sums, columns * blocks)};
}

}  // namespace

void smooth(const Scores& scores, const Smoothing& smoothing, const Points& points,
            const Fitted& out, const Settings& settings, Execution& execution) {
  check(scores, smoothing, points, out.sums != nullptr);
  const Channels channels(scores);
  const bool with_errors = out.quadratic != nullptr, has_line = scores.dims > 0;
  const double reach = has_line ? kReach * smoothing.bandwidths[0] : 0;

  // Far from zero, a node's own rounding would be a visible share of the bandwidth.
  std::optional<Pool> pool;
  if (scores.dims == 1 && scores.size > 0 && scores.labels == nullptr &&
      std::max(-scores.x[0], scores.x[scores.size - 1]) < 1e4 * smoothing.bandwidths[0] &&
      (settings.forced ? settings.start <= Path::kSeries : points.size >= kMinPooledQueries)) {
    pool.emplace(scores, channels, smoothing.bandwidths[0], *settings.simd, execution);
  }

  // Neighbours along the first modifier share most of their rows.
  std::vector<double> line(points.size, 0.0);
  for (std::size_t q = 0; has_line && q < points.size; ++q) line[q] = points.data[q * points.dims];
  const Buffer<Ranked> order = sort_values(line.data(), points.size, execution);
  const std::size_t together = pool || scores.labels != nullptr ? 1 : kTogether;
  const std::size_t per_task = pool ? 64 : together;

  struct Workspace {
    std::vector<LocalFit> fits;
    Buffer<double> rows;
  };
  std::vector<Workspace> workspaces(static_cast<std::size_t>(execution.threads()));

  const auto solve = [&](Workspace& space, std::size_t begin, std::size_t count) {
    // Calls visit(fit, rows, padded length, first row, real length) over each query's window.
    const auto each_strip = [&](const bool* active, const auto& visit) {
      const double low = order[begin].value - reach, high = order[begin + count - 1].value + reach;
      if (pool) {
        const auto [first, last] = pool->between(low, high);
        for (std::size_t i = first; active[0] && i < last; i += kStrip) {
          visit(space.fits[0], pool->from(i), std::min(kStrip, last - i), 0, 0);
        }
        return;
      }
      const double *x = scores.x, *end = x + scores.size;
      const std::size_t from =
          has_line ? static_cast<std::size_t>(std::lower_bound(x, end, low) - x) : 0;
      // Strips start at fixed rows, so that a query's sums do not depend on the other queries.
      for (std::size_t i = from / kStrip * kStrip; i < scores.size; i += kStrip) {
        if (has_line && x[i] > high) break;
        if (i % Execution::kRange == 0) execution.poll();
        const std::size_t last = std::min(i + kStrip, scores.size);
        const std::size_t size = channels.fill(i, last, space.rows.data());
        for (std::size_t k = 0; k < count; ++k) {
          const double at = order[begin + k].value;
          if (!active[k] || (has_line && (x[last - 1] < at - reach || x[i] > at + reach))) continue;
          visit(space.fits[k], Strips{space.rows.data(), kStrip, channels.count}, size, i,
                last - i);
        }
      }
    };
    bool active[kTogether];
    Fitted rows[kTogether];
    for (std::size_t k = 0; k < count; ++k) {
      const std::size_t row = order[begin + k].index;
      space.fits[k].start(points.data + row * points.dims, with_errors);
      rows[k] = row_of(out, row, scores, smoothing.blocks);
      active[k] = true;
    }
    each_strip(active, [](LocalFit& fit, const Strips& strips, std::size_t size, std::size_t,
                          std::size_t) { fit.gather(strips, size); });
    for (std::size_t k = 0; k < count; ++k) active[k] = space.fits[k].solve(rows[k]);
    if (!with_errors) return;
    each_strip(active, [](LocalFit& fit, const Strips& strips, std::size_t size, std::size_t first,
                          std::size_t real) { fit.spread(strips, size, first, real); });
    for (std::size_t k = 0; k < count; ++k) {
      if (active[k]) space.fits[k].finish(rows[k], smoothing.clustered, smoothing.blocks);
    }
  };

  execution.expect(points.size);
  const double rows_per_query = pool ? 700.0 : static_cast<double>(scores.size);
  const double cycles = static_cast<double>(points.size * channels.count) * rows_per_query;
  execution.run((points.size + per_task - 1) / per_task, cycles, [&](std::size_t task, int worker) {
    Workspace& space = workspaces[static_cast<std::size_t>(worker)];
    space.rows.reset(channels.count * kStrip);
    while (space.fits.size() < std::min(together, points.size)) {
      space.fits.emplace_back(scores, channels, smoothing.bandwidths.data(), *settings.simd);
    }
    const std::size_t first = task * per_task, last = std::min(points.size, first + per_task);
    for (std::size_t q = first; q < last; q += together)
      solve(space, q, std::min(together, last - q));
    execution.advance(last - first);
  });
}

}  // namespace catebounds
