#include "paths/sweep.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <vector>

#include "data/limits.hpp"
#include "paths/schedule.hpp"

namespace catebounds {
namespace {

// Progress is reported, and Ctrl-C heard, after this many queries: well under a tenth of a second.
constexpr std::size_t kReportEvery = 256;

class Sweep {
 public:
  Sweep(const Job& job, const Queries& queries, const std::vector<Plan>& plans,
        const Settings& settings, Execution& execution)
      : job_(job),
        queries_(queries),
        plans_(plans),
        settings_(settings),
        execution_(execution),
        schedule_(plans, job.cycles_per_query, execution.threads()),
        workspaces_(static_cast<std::size_t>(execution.threads())) {}

  void run() {
    const std::size_t stages = schedule_.stage_ends().size();
    if (!schedule_.shares_sites()) return run_tasks(0, stages, schedule_.scans_by_rows());
    shared_ = make_sites();
    for (std::size_t stage = 0; stage < stages; stage = schedule_.next_site(stage)) {
      std::size_t scanned = 0;
      for (const auto& site : shared_) {
        site->enter(schedule_.stage_ends()[stage] - 1);
        if (site->start() >= Path::kNearby) scanned += site->nearby().rows().blocks * kBlock;
      }
      run_tasks(stage, schedule_.next_site(stage), schedule_.scans_by_rows(stage, scanned));
    }
  }

  PathCounts counts() const {
    PathCounts counts{};
    for (const Workspace& space : workspaces_) {
      for (const Evaluator& arm : space.arms) {
        for (std::size_t path = 0; path < counts.size(); ++path) counts[path] += arm.counts()[path];
      }
    }
    return counts;
  }

 private:
  using Sites = std::vector<std::unique_ptr<Site>>;
  struct Workspace {
    Sites sites;
    std::vector<Evaluator> arms;
  };

  Sites make_sites() const {
    Sites sites;
    for (const Plan& plan : plans_) {
      sites.push_back(std::make_unique<Site>(plan, queries_, settings_, execution_));
    }
    return sites;
  }

  /// If `by_rows`, the tasks take turns, and each of their scans spreads over the threads.
  void run_tasks(std::size_t first_stage, std::size_t last_stage, bool by_rows) {
    const std::vector<std::size_t> edges = schedule_.tasks(first_stage, last_stage, by_rows);
    const auto count = static_cast<double>(edges.back() - edges.front());
    const auto run_task = [&](std::size_t task, int worker) {
      Workspace& space = workspaces_[static_cast<std::size_t>(worker)];
      if (space.arms.empty()) {
        if (shared_.empty()) space.sites = make_sites();
        space.arms.reserve(plans_.size());
        for (std::size_t a = 0; a < plans_.size(); ++a) {
          Site& site = *(shared_.empty() ? space.sites : shared_)[a];
          space.arms.emplace_back(plans_[a], site, queries_, settings_, execution_);
        }
      }
      solve(edges[task], edges[task + 1], space);
    };
    execution_.run(edges.size() - 1, by_rows ? 0 : count * schedule_.cycles_per_query(),
                   std::cref(run_task));
  }

  void solve(std::size_t begin, std::size_t end, Workspace& space) {
    const Solver solver = job_.make_solver();
    const std::vector<std::size_t>& ends = schedule_.stage_ends();
    execution_.charge(job_.cycles_per_query * static_cast<double>(end - begin));
    for (std::size_t reported = begin; begin < end;) {
      const auto stage = std::upper_bound(ends.begin(), ends.end(), begin);
      const std::size_t origin = stage == ends.begin() ? 0 : *(stage - 1);
      const std::size_t stop = std::min({end, *stage, begin + Scan::kMaxQueries});
      for (const auto& site : space.sites) site->enter(begin);
      for (Evaluator& arm : space.arms) arm.load(begin, stop - begin);
      for (; begin < stop; ++begin) {
        if (job_.announce && begin + 2 < end) job_.announce(queries_.input_row(begin + 2));
        for (Evaluator& arm : space.arms) arm.select(begin);
        solver(queries_.input_row(begin), space.arms, schedule_.starts_grain(begin - origin));
      }
      if (begin == end || begin - reported >= kReportEvery) {
        execution_.advance(begin - reported);
        reported = begin;
        execution_.poll();
      }
    }
  }

  const Job& job_;
  const Queries& queries_;
  const std::vector<Plan>& plans_;
  const Settings& settings_;
  Execution& execution_;
  const Schedule schedule_;
  Sites shared_;
  std::vector<Workspace> workspaces_;
};

}  // namespace

PathCounts sweep(const Job& job, const Points& points, const Settings& settings,
                 Execution& execution) {
  require(!job.arms.empty(), "a sweep needs an arm");
  for (const Arm* arm : job.arms) {
    require(arm->kernel().dims() == points.dims, "queries need one column per covariate");
  }
  if (points.size == 0) return {};

  Queries queries(points, worth_sorting(points.size, settings), execution);
  const std::vector<Plan> plans =
      make_plans(job.arms, queries, job.gamma, job.searches, settings, execution);
  execution.expect(queries.size());
  Sweep sweep(job, queries, plans, settings, execution);
  sweep.run();

  const auto& copies = queries.copies();
  execution.run_ranges(copies.size(), [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) job.copy(copies[i].to, copies[i].from);
  });
  return sweep.counts();
}

}  // namespace catebounds
