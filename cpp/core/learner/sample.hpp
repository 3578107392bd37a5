// The training rows of one fit.
#pragma once

#include <cstdint>
#include <vector>

#include "learner/model.hpp"
#include "learner/table.hpp"

namespace catebounds::learner {

/// What to learn. The arrays have a value for each row of the table.
struct Task {
  const std::int64_t* rows;  // to train on: at least one, in random order
  std::size_t size;
  const double* y;       // 0 or 1 if binary, or else standardised
  const double* weight;  // positive on those rows
  const double* offset;  // or null
  bool binary;
};

/// A model's predictions for some rows of the table.
std::vector<double> predict_rows(const Routines& simd, const Table& table, const Model& model,
                                 const std::int64_t* rows, std::size_t size);

/// The first `count` rows of a task. Arrays are padded with rows of no weight.
struct Sample {
  /// What `base` predicts is added to the offset.
  Sample(const Routines& routines, const Table& source, const Task& task, std::size_t count,
         const Model& base);

  /// Adds to `columns` the optional ones that this model took.
  void take_columns_of(const Model& model);

  void gather(std::size_t column, double* out) const;
  /// What a term's features are made of.
  Buffer<double> values(const Term& term) const;

  /// Writes the residuals, weight (y - mean), and the weights times the variance function.
  void respond(const double* predictor, double* residuals, double* curvature) const;

  /// The deviance of the rows from `first` on.
  double deviance(const double* predictor, std::size_t first = 0) const;

  /// How many times the variance of sum(z residuals) exceeds that for independent rows.
  double design_effect(const double* z, const double* residuals) const;

  const Routines& simd;
  const Table& table;
  const std::int64_t* rows;
  std::size_t size;
  bool binary;
  std::vector<std::size_t> columns;  // in use: the table's numbers, and then some optional ones
  Buffer<double> y, offset;
  Buffer<double> weight;  // they sum to Kish's effective sample size, so their units play no part
  double total = 0;       // that sum
  std::vector<std::uint32_t> cluster;  // numbered as they first occur; empty for independent rows
  std::size_t clusters = 0;
};

}  // namespace catebounds::learner
