#include "learner/boost.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <iterator>
#include <numeric>
#include <vector>

namespace catebounds::learner {
namespace {

constexpr std::size_t kLeastRows = 200;
constexpr std::size_t kTrialRows = 12000;  // more rows are used only if trees help on these
constexpr std::size_t kMaxTrees = 200, kPatience = 5;
constexpr std::size_t kFullScan = 4;  // other trees choose among the columns that have been of use
constexpr double kRate = 0.25;
constexpr double kLeafRows = 10;  // a leaf is shrunk as if it had this many more rows, at zero
constexpr double kLeastZ = 2;

struct Split {
  std::size_t column, bin;  // the column's place among those that may be split
};

/// Puts a fifth of the clusters, or of the rows, at the end. Gives how many rows come before them.
std::size_t hold_out(const Table& table, std::vector<std::int64_t>& rows) {
  if (table.cluster == nullptr) return rows.size() - rows.size() / 5;
  std::vector<std::size_t> numbers(table.rows);
  std::size_t count = 0;
  const auto number = [&](std::int64_t row) -> std::size_t& {
    return numbers[static_cast<std::size_t>(table.cluster[row])];
  };
  for (const std::int64_t row : rows) {
    if (number(row) == 0) number(row) = ++count;
  }
  const auto end = std::stable_partition(rows.begin(), rows.end(),
                                         [&](std::int64_t row) { return number(row) % 5 != 0; });
  return static_cast<std::size_t>(end - rows.begin());
}

class Booster {
 public:
  Booster(const Sample& sample, std::size_t learning, const Model& base);

  /// Gives the trees, or none if they do not help.
  std::vector<Tree> run(Execution& execution);

 private:
  std::vector<Split> grow(const std::vector<std::size_t>& columns, const Split* root);
  void descend(const Split& split);
  void sum_bins(std::size_t column, std::size_t leaves, bool is_upper, Sums* sums) const;
  std::vector<double> step(std::size_t depth, std::size_t rows);
  double held_out_loss() const { return sample_.deviance(predictor_.data(), learning_); }
  bool helps(const Buffer<double>& predictor);

  const Sample& sample_;
  std::size_t learning_, depth_;
  std::vector<std::size_t> sources_;
  std::vector<std::vector<std::uint8_t>> bins_;
  std::vector<Split> roots_;
  std::vector<std::uint8_t> leaf_;
  Buffer<double> predictor_, residuals_, curvature_;
  double shrinkage_;
  // The learning rows on the smaller side of the last split. The other side follows by subtraction.
  std::vector<std::uint32_t> fewer_, places_;
  std::vector<Sums> parts_, sums_;
};

Booster::Booster(const Sample& sample, std::size_t learning, const Model& base)
    : sample_(sample),
      learning_(learning),
      depth_(sample.size < 2000          ? 4
             : sample.size <= kTrialRows ? 5
                                         : 6),
      leaf_(sample.size),
      predictor_(copy_of(sample.offset)),
      residuals_(zeros(sample.size)),
      curvature_(zeros(sample.size)) {
  for (const std::size_t j : sample.columns) {
    const Column& column = sample.table.columns[j];
    if (column.is_local || column.cuts.empty()) continue;
    sources_.push_back(j);
    std::uint8_t* bins = bins_.emplace_back(sample.size).data();
    const std::uint8_t* all = column.bins.data();
    for (std::size_t i = 0; i < sample.size; ++i) bins[i] = all[sample.rows[i]];
  }
  // What the smooth model leaves of an interaction has no marginal effect for a first split to
  // find. So every other tree starts where that model bends.
  for (const Term& term : base.terms) {
    if (term.kind != Kind::kProduct) continue;
    for (const Factor& factor : term.factors) {
      const std::size_t j = factor.column;
      const std::size_t place = static_cast<std::size_t>(
          std::find(sources_.begin(), sources_.end(), j) - sources_.begin());
      const auto is_there = [&](const Split& root) { return root.column == place; };
      if (place == sources_.size() || std::any_of(roots_.begin(), roots_.end(), is_there)) continue;
      const std::vector<double>& cuts = sample.table.columns[j].cuts;
      const auto distance = [&](double cut) {
        return std::abs(cut - (factor.is_step() ? factor.cut : factor.centre));
      };
      const auto nearest = std::min_element(cuts.begin(), cuts.end(), [&](double a, double b) {
        return beats(distance(b), distance(a));
      });
      roots_.push_back({place, static_cast<std::size_t>(nearest - cuts.begin())});
    }
  }
  sample.respond(predictor_.data(), residuals_.data(), curvature_.data());
  const double total = std::accumulate(curvature_.data(), curvature_.data() + sample.size, 0.0);
  shrinkage_ = std::max(kLeafRows * total / sample.total, 2.0);
}

void Booster::descend(const Split& split) {
  const std::uint8_t *bins = bins_[split.column].data(), bin = static_cast<std::uint8_t>(split.bin);
  std::uint8_t* leaf = leaf_.data();
  for (std::size_t i = 0, size = sample_.size; i < size; ++i) {
    leaf[i] = static_cast<std::uint8_t>(2 * leaf[i] + (bins[i] > bin));
  }
}

/// Turns the sums for each bin of the parents into those of their `leaves` children.
void Booster::sum_bins(std::size_t column, std::size_t leaves, bool is_upper, Sums* sums) const {
  const std::size_t count = sample_.table.columns[sources_[column]].means.size();
  for (std::size_t parent = (leaves + 1) / 2; parent-- > 0;) {
    if (leaves > 1)
      std::memmove(sums + (2 * parent + !is_upper) * kBins, sums + parent * kBins,
                   count * sizeof(Sums));
    std::fill_n(sums + (2 * parent + is_upper) * kBins, count, Sums{0, 0});
  }
  const std::uint8_t* bins = bins_[column].data();
  for (std::size_t k = 0; k < fewer_.size(); ++k) {
    Sums& bin = sums[places_[k] + bins[fewer_[k]]];
    bin = {bin.mass + parts_[k].mass, bin.moment + parts_[k].moment};
  }
  for (std::size_t parent = 0; parent < leaves / 2; ++parent) {
    Sums *rest = sums + (2 * parent + !is_upper) * kBins,
         *own = sums + (2 * parent + is_upper) * kBins;
    for (std::size_t b = 0; b < count; ++b)
      rest[b] = {rest[b].mass - own[b].mass, rest[b].moment - own[b].moment};
  }
}

/// Chooses each level's split in turn, for the largest sum over leaves of G^2 / (H + shrinkage).
std::vector<Split> Booster::grow(const std::vector<std::size_t>& columns, const Split* root) {
  const std::size_t room = kBins << (depth_ - 1);
  sums_.resize(std::max(sums_.size(), columns.size() * room));
  std::fill(leaf_.begin(), leaf_.end(), std::uint8_t{0});
  std::vector<Split> splits;
  for (std::size_t leaves = 1; splits.size() < depth_; leaves *= 2) {
    std::size_t upper = 0, size = 0;
    for (std::size_t i = 0; i < learning_; ++i) upper += leaf_[i] & 1;
    const bool is_upper = leaves > 1 && 2 * upper < learning_;
    fewer_.resize(learning_);
    for (std::size_t i = 0; i < learning_; ++i) {
      fewer_[size] = static_cast<std::uint32_t>(i);
      size += (leaf_[i] & 1) == static_cast<int>(is_upper);
    }
    fewer_.resize(size);
    places_.resize(size);
    parts_.resize(size);
    for (std::size_t k = 0; k < size; ++k) {
      places_[k] = static_cast<std::uint32_t>(leaf_[fewer_[k]] * kBins);
      parts_[k] = {curvature_[fewer_[k]], residuals_[fewer_[k]]};
    }

    Split chosen{columns[0], 0};
    double best = 0;
    for (std::size_t c = 0; c < columns.size(); ++c) {
      Sums* sums = sums_.data() + c * room;
      sum_bins(columns[c], leaves, is_upper, sums);
      const std::size_t cuts = sample_.table.columns[sources_[columns[c]]].cuts.size();
      double gains[kBins] = {};
      for (std::size_t leaf = 0; leaf < leaves; ++leaf) {
        double mass[kBins], moment[kBins];
        Sums below{0, 0};
        for (std::size_t b = 0; b <= cuts; ++b) {
          mass[b] = below.mass += sums[leaf * kBins + b].mass;
          moment[b] = below.moment += sums[leaf * kBins + b].moment;
        }
        for (std::size_t b = 0; b < cuts; ++b) {
          const double left = mass[b] + shrinkage_, right = below.mass - mass[b] + shrinkage_;
          const double rest = below.moment - moment[b];
          gains[b] += (moment[b] * moment[b] * right + rest * rest * left) / (left * right);
        }
      }
      for (std::size_t b = 0; b < cuts; ++b) {
        if (!beats(gains[b], best)) continue;
        best = gains[b];
        chosen = {columns[c], b};
      }
    }
    splits.push_back(root != nullptr && splits.empty() ? *root : chosen);
    descend(splits.back());
  }
  return splits;
}

/// Takes a damped Newton step in each leaf, from its part of the first `rows` rows.
std::vector<double> Booster::step(std::size_t depth, std::size_t rows) {
  std::vector<double> leaves(std::size_t{1} << depth), masses(leaves.size(), shrinkage_);
  for (std::size_t i = 0; i < rows; ++i) {
    leaves[leaf_[i]] += residuals_[i];
    masses[leaf_[i]] += curvature_[i];
  }
  for (std::size_t k = 0; k < leaves.size(); ++k) leaves[k] *= kRate / masses[k];
  for (std::size_t i = 0; i < sample_.size; ++i) predictor_[i] += leaves[leaf_[i]];
  sample_.respond(predictor_.data(), residuals_.data(), curvature_.data());
  return leaves;
}

/// Tests the trees' held-out predictions against the smooth model's residuals, cluster by cluster.
bool Booster::helps(const Buffer<double>& predictor) {
  predictor_ = copy_of(sample_.offset);
  sample_.respond(predictor_.data(), residuals_.data(), curvature_.data());
  double mean = 0, mass = 0;
  for (std::size_t i = learning_; i < sample_.size; ++i) {
    mean += curvature_[i] * (predictor[i] - predictor_[i]);
    mass += curvature_[i];
  }
  std::vector<double> sums(sample_.size);
  double score = 0, independent = 0;
  for (std::size_t i = learning_; i < sample_.size; ++i) {
    const double part = residuals_[i] * (predictor[i] - predictor_[i] - mean / mass);
    sums[sample_.cluster.empty() ? i : sample_.cluster[i]] += part;
    score += part;
    independent += part * part;
  }
  const double clustered = std::inner_product(sums.begin(), sums.end(), sums.begin(), 0.0);
  return score > kLeastZ * std::sqrt(std::max(clustered, independent)) + 1e-9;
}

std::vector<Tree> Booster::run(Execution& execution) {
  if (sources_.empty() || learning_ == sample_.size) return {};
  std::vector<std::size_t> all(sources_.size());
  std::iota(all.begin(), all.end(), std::size_t{0});
  std::vector<bool> is_used(all.size());
  for (const Split& root : roots_) is_used[root.column] = true;

  std::vector<std::vector<Split>> grown;
  Buffer<double> best_predictor;
  double least = held_out_loss();
  std::size_t kept = 0;
  while (grown.size() < std::min(kMaxTrees, kept + kPatience + kept / 4)) {
    execution.poll();
    const std::size_t count = grown.size();
    std::vector<std::size_t> used;
    std::copy_if(all.begin(), all.end(), std::back_inserter(used),
                 [&](std::size_t c) { return is_used[c]; });
    const bool is_rooted = count % 2 == 1 && !roots_.empty();
    grown.push_back(grow(count % kFullScan == 0 ? all : used,
                         is_rooted ? &roots_[count / 2 % roots_.size()] : nullptr));
    for (const Split& split : grown.back()) is_used[split.column] = true;
    step(depth_, learning_);
    if (const double loss = held_out_loss(); beats(least, loss)) {
      least = loss;
      kept = grown.size();
      best_predictor = copy_of(predictor_);
    }
  }
  if (kept == 0 || !helps(best_predictor)) return {};

  // The splits stay, and the leaves are learnt again from all rows.
  std::vector<Tree> trees(kept);
  for (std::size_t t = 0; t < kept; ++t) {
    std::fill(leaf_.begin(), leaf_.end(), std::uint8_t{0});
    for (const Split& split : grown[t]) {
      descend(split);
      trees[t].columns.push_back(sources_[split.column]);
      trees[t].cuts.push_back(sample_.table.columns[sources_[split.column]].cuts[split.bin]);
    }
    trees[t].leaves = step(depth_, sample_.size);
  }
  return trees;
}

std::vector<Tree> boost(const Routines& simd, const Table& table, Task task, std::size_t size,
                        const Model& base, Execution& execution) {
  std::vector<std::int64_t> rows(task.rows, task.rows + size);
  const std::size_t learning = hold_out(table, rows);
  task.rows = rows.data();
  const Sample sample(simd, table, task, size, base);
  return Booster(sample, learning, base).run(execution);
}

}  // namespace

Model add_trees(const Routines& simd, const Table& table, const Task& task, const Model& base,
                Execution& execution) {
  Model model = base;
  if (task.size < kLeastRows) return model;
  std::vector<Tree> trees =
      boost(simd, table, task, std::min(task.size, kTrialRows), base, execution);
  if (!trees.empty() && task.size > kTrialRows)
    trees = boost(simd, table, task, task.size, base, execution);
  model.add({{}, {}, trees});
  return model;
}

}  // namespace catebounds::learner
