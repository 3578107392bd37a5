#include "smoother/smooth.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "data/limits.hpp"
#include "smoother/zones.hpp"

namespace catebounds {
namespace {

// In bandwidths. Rows beyond it weigh under 1e-18 of those at six, where a window counts as empty.
constexpr double kReach = 11;
// Pooling costs about as much as two queries do.
constexpr std::size_t kMinPooledQueries = 4;
// Rows are turned into channels once for this many queries, whose sums all stay in cache.
constexpr std::size_t kTogether = 8;
constexpr std::size_t kFewLabels = 2048;  // each query holds sums for every label

// With several modifiers and this many rows, each zone of queries lists the rows near it.
constexpr std::size_t kMinListedRows = 4096;
constexpr double kZoneSide = 4;                           // in bandwidths
constexpr std::size_t kMaxListed = std::size_t{1} << 22;  // rows in the lists held at once

/// Sums over the rows themselves.
class Direct {
 public:
  Direct(const Scores& scores, const Smoothing& smoothing, const Points& points, const Fitted& out,
         const Routines& simd, Execution& execution)
      : scores_(scores),
        channels_(scores, out.quadratic != nullptr),
        smoothing_(smoothing),
        points_(points),
        out_(out),
        simd_(simd),
        execution_(execution),
        workspaces_(static_cast<std::size_t>(execution.threads())) {}

  /// Answers the zones' points, from their own rows if they are `listed` and otherwise from all.
  void answer(const std::vector<Zone>& zones, bool listed) {
    const std::size_t together = scores_.label_count > kFewLabels ? 1 : kTogether;
    std::vector<std::pair<const Zone*, std::size_t>> tasks;
    double pairs = 0;
    for (const Zone& zone : zones) {
      for (std::size_t q = 0; q < zone.points.size(); q += together) tasks.emplace_back(&zone, q);
      pairs += static_cast<double>(zone.points.size()) *
               static_cast<double>(listed ? zone.rows.size() : scores_.size);
    }
    const double cycles = pairs * static_cast<double>(channels_.count);
    execution_.run(tasks.size(), cycles, [&](std::size_t task, int worker) {
      const auto [zone, first] = tasks[task];
      const std::size_t count = std::min(together, zone->points.size() - first);
      solve(workspaces_[static_cast<std::size_t>(worker)], &zone->points[first], count,
            listed ? &zone->rows : nullptr);
      execution_.advance(count);
    });
  }

 private:
  struct Workspace {
    std::vector<LocalFit> fits;
    Buffer<double> rows;
  };

  /// Without a list, the points are in order of their first modifier.
  void solve(Workspace& space, const Index* points, std::size_t count,
             const std::vector<Index>* list) {
    space.rows.reset(channels_.count * kStrip);
    while (space.fits.size() < count) {
      space.fits.emplace_back(scores_, channels_, smoothing_.bandwidths.data(), simd_);
    }
    const bool with_errors = out_.quadratic != nullptr, has_line = scores_.dims > 0 && !list;
    const double reach = has_line ? kReach * smoothing_.bandwidths[0] : 0, *x = scores_.x;
    const std::size_t size = list ? list->size() : scores_.size;
    const auto query = [&](std::size_t k) { return points_.data + points[k] * points_.dims; };
    bool active[kTogether];
    // Calls visit(fit, rows, padded length, labels, real length) over each query's window.
    const auto each_strip = [&](const auto& visit) {
      const std::size_t from =
          has_line ? static_cast<std::size_t>(std::lower_bound(x, x + size, *query(0) - reach) - x)
                   : 0;
      // Strips start at fixed rows, so that a query's sums do not depend on the other queries.
      for (std::size_t i = from / kStrip * kStrip; i < size; i += kStrip) {
        if (has_line && x[i] > *query(count - 1) + reach) break;
        if (i % Execution::kRange == 0) execution_.poll();
        const std::size_t last = std::min(i + kStrip, size);
        const std::size_t padded =
            channels_.fill(i, last, space.rows.data(), list ? list->data() : nullptr);
        Index labels[kStrip];
        for (std::size_t r = i; scores_.labels != nullptr && r < last; ++r) {
          labels[r - i] = scores_.labels[list ? (*list)[r] : r];
        }
        for (std::size_t k = 0; k < count; ++k) {
          if (!active[k]) continue;
          if (has_line && (x[last - 1] < *query(k) - reach || x[i] > *query(k) + reach)) continue;
          visit(space.fits[k], Strips{space.rows.data(), kStrip, channels_.count}, padded, labels,
                last - i);
        }
      }
    };
    Fitted rows[kTogether];
    for (std::size_t k = 0; k < count; ++k) {
      space.fits[k].start(query(k), with_errors);
      rows[k] = row_of(out_, points[k], scores_, smoothing_.blocks);
      active[k] = true;
    }
    each_strip([](LocalFit& fit, const Strips& strips, std::size_t padded, const Index*,
                  std::size_t) { fit.gather(strips, padded); });
    for (std::size_t k = 0; k < count; ++k) active[k] = space.fits[k].solve(rows[k]);
    if (!with_errors) return;
    each_strip([](LocalFit& fit, const Strips& strips, std::size_t padded, const Index* labels,
                  std::size_t real) { fit.spread(strips, padded, labels, real); });
    for (std::size_t k = 0; k < count; ++k) {
      if (active[k]) space.fits[k].finish(rows[k], smoothing_.clustered, smoothing_.blocks);
    }
  }

  const Scores& scores_;
  const Channels channels_;
  const Smoothing& smoothing_;
  const Points& points_;
  const Fitted& out_;
  const Routines& simd_;
  Execution& execution_;
  std::vector<Workspace> workspaces_;
};

}  // namespace

void check_rows(const Scores& scores, const Smoothing& smoothing) {
  require(scores.dims <= kMaxSmoothed, "the smoother takes up to three modifiers");
  require(smoothing.bandwidths.size() == scores.dims, "one bandwidth per modifier");
  for (const double h : smoothing.bandwidths) {
    require(h >= kMinBandwidth && std::isfinite(h), "bandwidths must be finite and at least 1e-50");
  }
  require(std::all_of(scores.x, scores.x + scores.size * scores.dims, in_range),
          "modifiers must be finite and within 1e100");
  require(scores.dims == 0 || std::is_sorted(scores.x, scores.x + scores.size),
          "the rows must be in order of their first modifier");
  require(scores.labels != nullptr || !smoothing.clustered, "clusters need labels");
  require(std::max(scores.by_cluster, scores.squared) <= scores.extras,
          "only extra columns are summed by cluster, or against squares");
  for (std::size_t i = 0; scores.labels != nullptr && i < scores.size; ++i) {
    require(scores.labels[i] < scores.label_count, "a label is out of range");
  }
}

void check_points(const Points& points, std::size_t dims) {
  require(points.dims == dims, "one column of the queries per modifier");
  require(std::all_of(points.data, points.data + points.size * points.dims, in_range),
          "queries must be finite and within 1e100");
}

void smooth(const Scores& scores, const Smoothing& smoothing, const Points& points,
            const Fitted& out, const Settings& settings, Execution& execution) {
  check_rows(scores, smoothing);
  check_points(points, scores.dims);
  require(out.sums == nullptr || (scores.labels != nullptr && smoothing.blocks > 0),
          "sums need labels and blocks");
  const double* bandwidths = smoothing.bandwidths.data();
  if (scores.dims == 1 && PooledLine::suits(scores, bandwidths[0]) &&
      (settings.forced ? settings.start <= Path::kSeries : points.size >= kMinPooledQueries)) {
    const PooledLine line(scores, bandwidths[0], out.quadratic != nullptr, *settings.simd,
                          execution);
    return line.at(points, out, execution);
  }

  execution.expect(points.size);
  Direct direct(scores, smoothing, points, out, *settings.simd, execution);
  std::vector<Zone> zones;
  const bool listed =
      scores.dims > 1 && (settings.forced ? settings.start <= Path::kNearby
                                          : scores.size >= kMinListedRows && points.size > 1);
  if (listed) {
    std::size_t held = 0;
    cover(scores, bandwidths, points, kReach, execution, [&](Zone& zone) {
      if (zone.side > kZoneSide && zone.rows.size() > kStrip) return false;
      held += zone.rows.capacity();
      zones.push_back(std::move(zone));
      if (held > kMaxListed) direct.answer(zones, true), zones.clear(), held = 0;
      return true;
    });
  } else {
    // Neighbours along the first modifier share most of their rows.
    std::vector<double> line(points.size, 0.0);
    for (std::size_t q = 0; scores.dims > 0 && q < points.size; ++q) {
      line[q] = points.data[q * points.dims];
    }
    const Buffer<Ranked> order = sort_values(line.data(), points.size, execution);
    zones.emplace_back();
    for (std::size_t q = 0; q < points.size; ++q) zones[0].points.push_back(order[q].index);
  }
  direct.answer(zones, listed);
}

bool PooledLine::suits(const Scores& scores, double bandwidth) {
  return scores.dims == 1 && scores.size > 0 && scores.labels == nullptr &&
         std::max(-scores.x[0], scores.x[scores.size - 1]) < 1e4 * bandwidth;
}

PooledLine::PooledLine(const Scores& scores, double bandwidth, bool with_errors,
                       const Routines& simd, Execution& execution)
    : scores_(scores),
      channels_(scores_, with_errors),
      bandwidth_(bandwidth),
      simd_(simd),
      pool_(scores_, channels_, bandwidth, simd, execution) {}

void PooledLine::at(const Points& points, const Fitted& out, Execution& execution) const {
  constexpr std::size_t kPerTask = 64;
  execution.expect(points.size);
  const double cycles = 700.0 * static_cast<double>(points.size * channels_.count);
  execution.run((points.size + kPerTask - 1) / kPerTask, cycles, [&](std::size_t task, int) {
    LocalFit fit(scores_, channels_, &bandwidth_, simd_);
    const std::size_t begin = task * kPerTask, end = std::min(points.size, begin + kPerTask);
    for (std::size_t q = begin; q < end; ++q) {
      const double at = points.data[q], reach = kReach * bandwidth_;
      const auto [first, last] = pool_.between(at - reach, at + reach);
      const Fitted row = row_of(out, q, scores_, 0);
      fit.start(&at, with_errors());
      for (std::size_t i = first; i < last; i += kStrip) {
        fit.gather(pool_.from(i), std::min(kStrip, last - i));
      }
      if (!fit.solve(row) || !with_errors()) continue;
      for (std::size_t i = first; i < last; i += kStrip) {
        fit.spread(pool_.from(i), std::min(kStrip, last - i), nullptr, 0);
      }
      fit.finish(row, false, 0);
    }
    execution.advance(end - begin);
  });
}

}  // namespace catebounds
