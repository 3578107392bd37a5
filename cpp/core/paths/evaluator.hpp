#pragma once

#include <vector>

#include "paths/patch.hpp"
#include "paths/scan.hpp"
#include "paths/site.hpp"

namespace catebounds {

/// One thread's workspace for one arm. It follows a plan through the queries, and hands out for
/// each the cheapest profile that is accurate enough. What it keeps between queries saves time
/// and never changes a result.
class Evaluator {
 public:
  Evaluator(const Plan& plan, Site& site, const Queries& queries, const Settings& settings,
            Execution& execution);

  /// Prepares up to Scan::kMaxQueries consecutive queries of the site's cell.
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
  bool enter_patch(std::size_t position);
  void read_grid(Patch* patch);
  bool is_accurate(double gamma) const;
  void escalate();
  void scan_alone(const Rows& rows, const double* anchor);
  void add_omitted(const Neighbourhood& rows);

  const Plan& plan_;
  Site& site_;
  const Arm& arm_;
  const Queries& queries_;
  const Settings& settings_;
  Execution& execution_;

  Path path_ = Path::kDirect;
  Scan batch_, single_;
  RunningSums running_;
  Patch patch_;
  std::size_t patch_begin_ = 0, patch_end_ = 0;
  bool has_patch_ = false;
  std::size_t batch_begin_ = 0;
  std::vector<double> anchor_;
  Profile profile_;
  PathCounts counts_{};
};

}  // namespace catebounds
