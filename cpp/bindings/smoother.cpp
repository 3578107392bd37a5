#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "common.hpp"
#include "smoother/approximate.hpp"
#include "smoother/tilt.hpp"

namespace catebounds::bindings {
namespace {

constexpr const char* kOnePerRow = "each array needs one value per row";

Scores scores_of(const Array<double>& x, const OptionalArray& weight, const OptionalArray& member,
                 const Array<double>& values, const Array<double>& extra, std::size_t dims) {
  require(values.ndim() == 2 && extra.ndim() == 2, "values and extra must be two-dimensional");
  const py::ssize_t size = values.shape(1), extras = extra.shape(0);
  Scores scores{static_cast<std::size_t>(size), dims, static_cast<std::size_t>(values.shape(0)),
                static_cast<std::size_t>(extras)};
  scores.x = checked(x, {static_cast<py::ssize_t>(dims), size}, kOnePerRow);
  scores.values = values.data();
  scores.extra = checked(extra, {extras, size}, kOnePerRow);
  if (weight) scores.weight = checked(*weight, {size}, kOnePerRow);
  if (member) scores.member = checked(*member, {size}, kOnePerRow);
  return scores;
}

/// Makes the arrays of a Fitted, and points `out` at them.
py::tuple fitted_arrays(const Scores& scores, std::size_t rows, bool with_errors,
                        std::size_t blocks, Fitted& out) {
  const std::size_t more = with_errors ? rows : 0, columns = scores.columns;
  const auto make = [](double*& field, const std::vector<std::size_t>& shape, bool is_wanted) {
    Array<double> array(shape);
    field = is_wanted ? array.mutable_data() : nullptr;
    return array;
  };
  return py::make_tuple(make(out.linear, {rows, columns}, true),
                        make(out.mass, {rows, scores.extras}, true), make(out.own, {rows}, true),
                        make(out.quadratic, {more, columns}, with_errors),
                        make(out.variance, {more, columns}, with_errors),
                        make(out.squared_mass, {more, scores.squared}, with_errors),
                        make(out.leverage, {more}, with_errors),
                        make(out.concentration, {more, scores.by_cluster}, with_errors),
                        make(out.sums, {more, columns, blocks}, with_errors && blocks > 0));
}

py::tuple smooth_scores(const Array<double>& x, const OptionalArray& weight,
                        const OptionalArray& member, const Array<double>& values,
                        const Array<double>& extra, const std::optional<Array<Index>>& labels,
                        bool clustered, std::size_t by_cluster, std::size_t blocks,
                        const std::vector<double>& bandwidth, const Array<double>& at,
                        bool with_errors, int threads, const py::object& progress) {
  Scores scores = scores_of(x, weight, member, values, extra, bandwidth.size());
  scores.by_cluster = by_cluster;
  scores.squared = scores.extras;
  if (labels && with_errors && scores.size > 0) {
    scores.labels = checked(*labels, {values.shape(1)}, kOnePerRow);
    scores.label_count =
        std::size_t{1} + *std::max_element(scores.labels, scores.labels + scores.size);
    require(scores.label_count <= kMaxIndex / 16, "a label is out of range");
  }
  const Points points = points_of(at);
  const Settings settings = settings_from_environment();
  Fitted out{};
  const py::tuple arrays = fitted_arrays(scores, points.size, with_errors, blocks, out);
  const Smoothing smoothing{bandwidth, clustered && with_errors, blocks};
  without_gil(threads, progress, [&](Execution& execution) {
    smooth(scores, smoothing, points, out, settings, execution);
  });
  return arrays;
}

py::tuple approximate_scores(const Array<double>& x, const OptionalArray& weight,
                             const OptionalArray& member, const Array<double>& values,
                             const Array<double>& extra, std::size_t squared,
                             const std::vector<double>& bandwidth, bool with_errors,
                             double tolerance, const Array<double>& at, int threads,
                             const py::object& progress) {
  Scores scores = scores_of(x, weight, member, values, extra, bandwidth.size());
  scores.squared = squared;
  const Points points = points_of(at);
  const Settings settings = settings_from_environment();
  Fitted out{};
  const py::tuple arrays = fitted_arrays(scores, points.size, with_errors, 0, out);
  Array<bool> done(at.shape(0));
  bool* marks = done.mutable_data();
  without_gil(threads, progress, [&](Execution& execution) {
    approximate(scores, {bandwidth}, tolerance, points, out, marks, settings, execution);
  });
  return py::make_tuple(arrays, done);
}

std::unique_ptr<PooledLine> pooled(const Array<double>& x, const OptionalArray& weight,
                                   const OptionalArray& member, const Array<double>& values,
                                   const Array<double>& extra, std::size_t squared,
                                   const std::vector<double>& bandwidth, bool with_errors,
                                   int threads) {
  Scores scores = scores_of(x, weight, member, values, extra, bandwidth.size());
  scores.squared = squared;
  const Settings settings = settings_from_environment();
  return without_gil(threads, py::none(), [&](Execution& execution) -> std::unique_ptr<PooledLine> {
    check_rows(scores, {bandwidth});
    if (scores.dims != 1 || !PooledLine::suits(scores, bandwidth[0])) return nullptr;
    if (settings.forced && settings.start > Path::kSeries) return nullptr;
    return std::make_unique<PooledLine>(scores, bandwidth[0], with_errors, *settings.simd,
                                        execution);
  });
}

py::tuple line_at(const PooledLine& line, const Array<double>& at, int threads,
                  const py::object& progress) {
  const Points points = points_of(at);
  check_points(points, 1);
  Fitted out{};
  const py::tuple arrays = fitted_arrays(line.shape(), points.size, line.with_errors(), 0, out);
  without_gil(threads, progress, [&](Execution& execution) { line.at(points, out, execution); });
  return arrays;
}

using Writable = py::array_t<double, py::array::c_style>;

ScoreParts parts_of(const Array<double>& on_others, const Array<double>& aipw,
                    const Array<std::int64_t>& own, const Array<double>& on_own) {
  return {static_cast<std::size_t>(aipw.size()),
          static_cast<std::size_t>(own.size()),
          aipw.data(),
          checked(on_others, {aipw.size()}, kOnePerRow),
          checked(on_own, {own.size()}, kOnePerRow),
          own.data()};
}

void assemble(Writable& shift, const Array<double>& on_others, const Array<double>& aipw,
              const Array<std::int64_t>& own, const Array<double>& on_own,
              const Array<double>& gain) {
  require(shift.size() == aipw.size(), kOnePerRow);
  const ScoreParts parts = parts_of(on_others, aipw, own, on_own);
  const double* gains = checked(gain, {own.size()}, kOnePerRow);
  double* out = shift.mutable_data();
  const py::gil_scoped_release released;
  assemble_scores(parts, gains, out);
}

Array<double> tabled(const Array<double>& on_others, const Array<double>& aipw,
                     const Array<std::int64_t>& own, const Array<double>& on_own,
                     const Array<std::uint8_t>& table, const Array<double>& residual,
                     const Array<double>& shift, const Array<double>& quantile, double tilt) {
  Tables tables{{},
                {},
                checked(table, {aipw.size()}, kOnePerRow),
                checked(residual, {own.size()}, kOnePerRow)};
  require(shift.size() == quantile.size() && shift.size() <= 256, "there are up to 256 tables");
  std::copy_n(shift.data(), shift.size(), tables.shift.begin());
  std::copy_n(quantile.data(), quantile.size(), tables.quantile.begin());
  Array<double> scores(aipw.size());
  const ScoreParts parts = parts_of(on_others, aipw, own, on_own);
  double* out = scores.mutable_data();
  {
    const py::gil_scoped_release released;
    tabled_scores(parts, tables, tilt, out);
  }
  return scores;
}

Array<double> reweighted(const Array<double>& beyond, double tilt) {
  Array<double> gain(std::vector<py::ssize_t>(beyond.shape(), beyond.shape() + beyond.ndim()));
  reweighting_gain(beyond.data(), static_cast<std::size_t>(beyond.size()), tilt,
                   gain.mutable_data());
  return gain;
}

}  // namespace

void bind_smoother(py::module_& module) {
  module.def("smooth", smooth_scores);
  py::module_ smoother = module.def_submodule("smoother");
  py::class_<PooledLine>(smoother, "PooledLine")
      .def("at", line_at)
      .def_property_readonly("nbytes", &PooledLine::bytes);
  smoother.def("assemble", assemble, py::arg().noconvert(), py::arg(), py::arg(), py::arg(),
               py::arg(), py::arg());
  smoother.def("reweighting_gain", reweighted);
  smoother.def("tabled", tabled);
  smoother.def("pooled", pooled);
  smoother.def("approximate", approximate_scores);
}

}  // namespace catebounds::bindings
