#pragma once

#include <vector>

#include "paths/plan.hpp"

namespace catebounds {

/// How a sweep's queries are shared among threads.
///
/// A stage is a run of queries over which no arm changes its cell or its patch. Stages divide into
/// grains, at whose start solvers drop their hints. Both follow from the problem's shape alone, and
/// tasks are made of whole grains. So tasks may suit the number of threads, and still no result
/// depends on it.
class Schedule {
 public:
  Schedule(const std::vector<Plan>& plans, double solver_cycles, int threads);

  const std::vector<std::size_t>& stage_ends() const { return stage_ends_; }
  /// The first stage after this one at which some arm prepares anew.
  std::size_t next_site(std::size_t stage) const;
  bool starts_grain(std::size_t place_in_stage) const {
    return (place_in_stage & (grain_ - 1)) == 0;
  }
  double cycles_per_query() const { return solver_cycles_ + 2 * rows_read_; }

  /// Whether all threads prepare each stage together, and then read that one copy.
  bool shares_sites() const { return shares_sites_; }

  /// Whether threads should divide the rows of each scan, and not the queries: in a stage that
  /// scans so many rows, or in a sweep that prepares nothing.
  bool scans_by_rows(std::size_t stage, std::size_t rows) const;
  bool scans_by_rows() const {
    return is_direct_ && scans_by_rows(0, static_cast<std::size_t>(rows_read_));
  }

  /// Where each task of these stages starts, and where the last one ends.
  std::vector<std::size_t> tasks(std::size_t first_stage, std::size_t last_stage,
                                 bool by_rows) const;

 private:
  std::size_t begin_of(std::size_t stage) const { return stage == 0 ? 0 : stage_ends_[stage - 1]; }

  std::vector<std::size_t> stage_ends_, site_ends_;
  std::size_t threads_, grain_ = 1, repaying_ = 1, shortest_ = 1;
  double solver_cycles_, rows_read_ = 0;
  bool is_direct_ = true, shares_sites_ = false;
};

}  // namespace catebounds
