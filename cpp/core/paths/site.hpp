#pragma once

#include <mutex>
#include <vector>

#include "paths/neighbourhood.hpp"
#include "paths/plan.hpp"
#include "paths/series.hpp"

namespace catebounds {

/// What one arm has prepared for the current cell of queries. A thread may have its own, or all
/// may read one that they prepared together. Its contents are the same either way.
class Site {
 public:
  Site(const Plan& plan, const Queries& queries, const Settings& settings, Execution& execution)
      : plan_(plan), queries_(queries), settings_(settings), execution_(execution) {}

  /// Prepares the cell that holds this position, unless it is the current one.
  void enter(std::size_t position);

  Path start() const { return start_; }
  const Neighbourhood& nearby() const { return nearby_; }
  const Series& series() const { return series_; }
  const Track& track() const { return track_; }
  /// The rows for queries that are far from most of them, gathered by whoever needs them first.
  const Neighbourhood& wide();

 private:
  struct Run {
    std::size_t begin = 0, end = 0;
    bool holds(std::size_t position) const { return begin <= position && position < end; }
    std::size_t size() const { return end - begin; }
  };
  static Run run_at(const std::vector<std::size_t>& ends, std::size_t position);
  void gather(Neighbourhood& rows, double reach, const Grid* grid);

  const Plan& plan_;
  const Queries& queries_;
  const Settings& settings_;
  Execution& execution_;

  Run group_, cell_;
  Path start_ = Path::kDirect;
  Neighbourhood nearby_, wide_;
  Series series_;
  Track track_;
  std::mutex wide_mutex_;
  bool on_grid_ = false, has_wide_ = false;
};

}  // namespace catebounds
