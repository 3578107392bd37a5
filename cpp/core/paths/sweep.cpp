#include "paths/sweep.hpp"

#include <algorithm>

#include "data/limits.hpp"

namespace catebounds {
namespace {

/// Where each task ends. Tasks follow the finest arm's cells, so that threads seldom prepare the
/// same one, and are long enough to repay preparing it.
std::vector<std::size_t> cut_tasks(const std::vector<Plan>& plans) {
  const Plan& finest = *std::max_element(plans.begin(), plans.end(), [](auto& a, auto& b) {
    return a.cell_ends.size() < b.cell_ends.size();
  });
  std::size_t longest = 0;
  for (const Plan& plan : plans) {
    const std::size_t rows = plan.arm->rows().size();
    const std::size_t length = plan.start == Path::kSeries ? std::max<std::size_t>(rows / 16, 2048)
                               : plan.start == Path::kNearby ? 512
                                                             : Scan::kMaxQueries;
    longest = std::max(longest, length);
  }
  std::vector<std::size_t> ends;
  std::size_t begin = 0;
  for (const std::size_t end : finest.cell_ends) {
    while (end - begin > longest + longest / 2) ends.push_back(begin += longest);
    if (end - begin >= 4 * Scan::kMaxQueries || end == finest.cell_ends.back()) {
      ends.push_back(begin = end);
    }
  }
  return ends;
}

void solve_run(const Job& job, const Queries& queries, std::size_t begin, std::size_t end,
               std::vector<Evaluator>& arms, Execution& execution) {
  const Solver solve = job.make_solver();
  std::size_t reported = begin;
  while (begin < end) {
    std::size_t stop = std::min(end, begin + Scan::kMaxQueries);
    for (Evaluator& arm : arms) stop = std::min(stop, arm.enter(begin));
    for (Evaluator& arm : arms) arm.load(begin, stop - begin);
    for (; begin < stop; ++begin) {
      if (job.announce && begin + 2 < end) job.announce(queries.input_row(begin + 2));
      for (Evaluator& arm : arms) arm.select(begin);
      solve(queries.input_row(begin), arms);
    }
    if (begin == end || begin - reported >= 256) {
      execution.advance(begin - reported);
      reported = begin;
      execution.poll();
    }
  }
}

}  // namespace

PathCounts sweep(const Job& job, const Points& points, const Settings& settings,
                 Execution& execution) {
  require(!job.arms.empty(), "a sweep needs an arm");
  double cycles_per_query = job.cycles_per_query;
  for (const Arm* arm : job.arms) {
    require(arm->kernel().dims() == points.dims, "queries need one column per covariate");
    cycles_per_query += 2.0 * static_cast<double>(arm->rows().size());
  }
  if (points.size == 0) return {};

  Queries queries(points, worth_sorting(points.size, settings), execution);
  const std::vector<Plan> plans = make_plans(job.arms, queries, job.gamma, settings, execution);
  const std::vector<std::size_t> ends = cut_tasks(plans);
  execution.expect(queries.size());

  // With fewer tasks than threads, the tasks take turns and each scan spreads over the rows.
  const auto threads = static_cast<std::size_t>(execution.threads());
  const bool by_rows = ends.size() < threads && plans.front().start == Path::kDirect &&
                       cycles_per_query > 1e5 + 10 * job.cycles_per_query;
  const double cycles = by_rows ? 0 : cycles_per_query * static_cast<double>(queries.size());
  std::vector<std::vector<Evaluator>> workspaces(threads);
  execution.run(ends.size(), cycles, [&](std::size_t task, int worker) {
    std::vector<Evaluator>& arms = workspaces[static_cast<std::size_t>(worker)];
    if (arms.empty()) {
      arms.reserve(plans.size());
      for (const Plan& plan : plans) arms.emplace_back(plan, queries, settings, execution);
    }
    solve_run(job, queries, task == 0 ? 0 : ends[task - 1], ends[task], arms, execution);
  });

  const auto& copies = queries.copies();
  execution.run_ranges(copies.size(), [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) job.copy(copies[i].to, copies[i].from);
  });
  PathCounts counts{};
  for (const std::vector<Evaluator>& arms : workspaces) {
    for (const Evaluator& arm : arms) {
      for (std::size_t path = 0; path < counts.size(); ++path) counts[path] += arm.counts()[path];
    }
  }
  return counts;
}

}  // namespace catebounds
