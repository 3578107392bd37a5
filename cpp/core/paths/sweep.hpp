#pragma once

#include <functional>
#include <vector>

#include "paths/evaluator.hpp"

namespace catebounds {

/// Solves one query, given its row in the caller's input and an evaluator per arm.
using Solver = std::function<void(std::size_t row, std::vector<Evaluator>& arms)>;

struct Job {
  std::vector<const Arm*> arms;
  double gamma = 1;             // the largest that solvers are likely to ask for
  double cycles_per_query = 0;  // a solver's rough cost
  /// Called for each run of neighbouring queries, so that a solver can keep hints within it.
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
