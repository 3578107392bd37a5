#pragma once

#include <vector>

#include "paths/neighbourhood.hpp"
#include "paths/plan.hpp"
#include "paths/scan.hpp"
#include "paths/series.hpp"

namespace catebounds {

/// One thread's workspace for one arm. It follows a plan through the queries, and hands out for
/// each the cheapest profile that is accurate enough. What it keeps between queries saves time
/// and never changes a result.
class Evaluator {
 public:
  Evaluator(const Plan& plan, const Queries& queries, const Settings& settings,
            Execution& execution);

  /// Prepares the cell that holds this position, and returns where the cell ends.
  std::size_t enter(std::size_t position);

  /// Prepares up to Scan::kMaxQueries consecutive queries of the current cell.
  void load(std::size_t position, std::size_t count);

  /// Moves to one of the loaded queries.
  void select(std::size_t position);

  /// The selected query's profile, good to kTolerance for any Gamma up to this one.
  Profile& profile(double gamma) {
    while (!is_accurate(gamma)) escalate();
    return profile_;
  }

  const PathCounts& counts() const { return counts_; }

 private:
  struct Run {
    std::size_t begin = 0, end = 0;
    bool holds(std::size_t position) const { return begin <= position && position < end; }
    std::size_t size() const { return end - begin; }
  };

  static Run run_at(const std::vector<std::size_t>& ends, std::size_t position);
  void gather(Neighbourhood& rows, double reach);
  bool is_accurate(double gamma) const;
  void escalate();
  void scan_alone(const Rows& rows, const double* anchor);
  void add_omitted(const Neighbourhood& rows);

  const Plan& plan_;
  const Arm& arm_;
  const Queries& queries_;
  const Settings& settings_;
  Execution& execution_;

  Run group_, cell_;
  Neighbourhood nearby_, wide_;
  bool has_wide_ = false;
  Path start_ = Path::kDirect, path_ = Path::kDirect;
  Series series_;
  Scan batch_, single_;
  std::size_t batch_begin_ = 0;
  std::vector<double> anchor_;
  Profile profile_;
  PathCounts counts_{};
};

}  // namespace catebounds
