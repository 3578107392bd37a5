#include <cstdint>
#include <optional>
#include <tuple>
#include <vector>

#include "common.hpp"
#include "survival/curves.hpp"
#include "survival/rows.hpp"

namespace catebounds::bindings {
namespace {

// These tuples hold the arrays that the core's records point into. _core.pyi describes them.
using Numbers = Array<double>;
using Positions = Array<std::int64_t>;
using HazardArrays = std::tuple<Numbers, Numbers, Numbers>;
using FollowUpArrays = std::tuple<Numbers, Positions, Positions, Array<std::uint8_t>>;
using RiskArrays = std::tuple<FollowUpArrays, std::vector<HazardArrays>, HazardArrays, std::size_t,
                              std::size_t, double>;
using CurveArrays = std::tuple<RiskArrays, Numbers, int>;
using MomentArrays = std::tuple<Numbers, Positions, Numbers>;

constexpr const char* kPerRow = "each array needs one value per row";
constexpr const char* kPerStep = "each array needs one value per step";

std::size_t size_of(const py::array& array) { return static_cast<std::size_t>(array.size()); }

survival::Risk risk_of(const RiskArrays& arrays) {
  const auto& [seen, causes, censoring, arm, cause, most_weight] = arrays;
  const py::ssize_t rows = std::get<0>(seen).size(), steps = std::get<0>(censoring).size();
  const auto hazard_of = [rows, steps](const HazardArrays& hazard) {
    const auto& [baseline, place, relative] = hazard;
    require(relative.ndim() == 2 && relative.shape(0) == rows, kPerRow);
    return survival::Hazard{checked(baseline, {steps}, kPerStep), checked(place, {steps}, kPerStep),
                            relative.data(), static_cast<std::size_t>(relative.shape(1))};
  };
  const survival::FollowUp follow_up{static_cast<std::size_t>(rows),
                                     static_cast<std::size_t>(steps),
                                     std::get<0>(seen).data(),
                                     checked(std::get<1>(seen), {rows}, kPerRow),
                                     checked(std::get<2>(seen), {rows}, kPerRow),
                                     checked(std::get<3>(seen), {rows}, kPerRow)};
  survival::Risk risk{follow_up, {}, hazard_of(censoring), arm, cause, most_weight};
  for (const HazardArrays& hazard : causes) risk.causes.push_back(hazard_of(hazard));
  return risk;
}

std::vector<survival::Moment> moments_of(const MomentArrays& arrays) {
  const auto& [times, steps, shares] = arrays;
  const char* message = "each time needs a step and a share";
  const std::int64_t* step = checked(steps, {times.size()}, message);
  const double* share = checked(shares, {times.size()}, message);
  std::vector<survival::Moment> moments;
  for (std::size_t t = 0; t < size_of(times); ++t)
    moments.push_back({times.data()[t], static_cast<std::size_t>(step[t]), share[t]});
  return moments;
}

Numbers risks_at(const RiskArrays& arrays, const Positions& rows, const MomentArrays& at,
                 int threads) {
  const survival::Risk risk = risk_of(arrays);
  const std::vector<survival::Moment> moments = moments_of(at);
  require(moments.size() == 1, "give one time");
  Numbers result({py::ssize_t{2}, rows.size()});
  const std::size_t n = size_of(rows);
  const std::int64_t* which = rows.data();
  double* out = result.mutable_data();
  without_gil(threads, py::none(), [&](Execution& execution) {
    survival::risks_at(risk, which, n, moments[0], out, out + n, execution);
  });
  return result;
}

Numbers areas_under(const RiskArrays& arrays, const Positions& rows, const MomentArrays& ends,
                    double tilt, int threads) {
  const survival::Risk risk = risk_of(arrays);
  const std::vector<survival::Moment> pieces = moments_of(ends);
  Numbers result({py::ssize_t{4}, rows.size()});
  const std::size_t n = size_of(rows);
  const std::int64_t* which = rows.data();
  double* out = result.mutable_data();
  without_gil(threads, py::none(), [&](Execution& execution) {
    survival::areas_under(risk, which, n, pieces, tilt, {out, out + n, out + 2 * n, out + 3 * n},
                          execution);
  });
  return result;
}

py::tuple sum_curves(const std::vector<CurveArrays>& curves, const MomentArrays& at,
                     const std::vector<double>& tilts, double outcome_share, bool is_survival,
                     const Positions& rows, const Positions& block,
                     const std::optional<Positions>& cluster, const Numbers& weight,
                     const Numbers& mass, std::size_t blocks, bool with_errors, int threads,
                     const py::object& progress) {
  survival::Question question{{}, moments_of(at), tilts, is_survival, outcome_share};
  for (const auto& [arrays, odds, target] : curves) {
    const survival::Risk risk = risk_of(arrays);
    require(size_of(odds) == risk.follow_up.rows, kPerRow);
    require(target >= 0 && target <= 2, "no such target");
    question.curves.push_back({risk, odds.data(), static_cast<survival::Target>(target)});
  }
  const survival::Units units{size_of(rows),
                              blocks,
                              rows.data(),
                              checked(block, {rows.size()}, kPerRow),
                              cluster ? checked(*cluster, {rows.size()}, kPerRow) : nullptr,
                              checked(weight, {rows.size()}, kPerRow),
                              checked(mass, {rows.size()}, kPerRow)};

  const auto times = static_cast<py::ssize_t>(question.moments.size()),
             columns = static_cast<py::ssize_t>(tilts.size()), more = with_errors ? times : 0;
  Numbers sums({static_cast<py::ssize_t>(blocks), times, columns});
  Numbers squares({more, columns}), crosses({more, columns});
  const survival::Totals out{sums.mutable_data(), with_errors ? squares.mutable_data() : nullptr,
                             crosses.mutable_data()};
  without_gil(threads, progress,
              [&](Execution& execution) { survival::sum_curves(question, units, out, execution); });
  return py::make_tuple(sums, squares, crosses);
}

}  // namespace

void bind_survival(py::module_& module) {
  py::module_ inner = module.def_submodule("survival");
  inner.def("risks_at", risks_at);
  inner.def("areas_under", areas_under);
  inner.def("sum_curves", sum_curves);
}

}  // namespace catebounds::bindings
