#pragma once

#include <functional>
#include <vector>

#include "paths/evaluator.hpp"

namespace catebounds {

/// Solves one query, given its row in the caller's input and an evaluator per arm. It may keep
/// hints from one query to the next, and must drop them when told to start `afresh`.
using Solver = std::function<void(std::size_t row, std::vector<Evaluator>& arms, bool afresh)>;

struct Job {
  std::vector<const Arm*> arms;
  double gamma = 1;             // the largest that solvers are likely to ask for
  double cycles_per_query = 0;  // a solver's rough cost
  double searches = 0;          // of each arm, per query
  /// Called for each task.
  std::function<Solver()> make_solver;
  /// Optional notice that a row is about to be solved, as rows come in no useful order.
  std::function<void(std::size_t row)> announce;
  /// Gives a repeated point the answer of the row that was solved.
  std::function<void(std::size_t to, std::size_t from)> copy;
};

/// Runs a job over the points, in parallel, solving each distinct point once.
PathCounts sweep(const Job& job, const Points& points, const Settings& settings,
                 Execution& execution);

}  // namespace catebounds
