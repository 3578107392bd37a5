#pragma once

#include <vector>

#include "trees/problem.hpp"

namespace catebounds::trees {

/// Each action's total reward over the rows.
std::vector<Reward> totals(const Problem& problem, const Subset& rows);

/// The best root for a tree of depth 1 at most, by a scan of each column.
Choice best_of_depth_one(const Problem& problem, const Subset& rows);

/// The best root for a tree of depth 2 at most, in O(columns^2 actions^2 n log n).
Choice best_of_depth_two(const Problem& problem, const Subset& rows, Execution& execution);

/// How far best_of_depth_two advances its execution: by the rows, after each pass over them.
std::size_t progress_of_depth_two(const Problem& problem, std::size_t rows);

/// A rough count of the steps that best_of_depth_two takes.
double work_of_depth_two(const Problem& problem, std::size_t rows);

}  // namespace catebounds::trees
