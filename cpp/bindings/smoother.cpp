#include "common.hpp"
#include "smoother/smooth.hpp"

namespace catebounds::bindings {
namespace {

py::tuple smooth_scores(const Array<double>& x, const OptionalArray& weight,
                        const OptionalArray& member, const Array<double>& values,
                        const Array<double>& extra, const std::optional<Array<Index>>& labels,
                        bool clustered, std::size_t by_cluster, std::size_t blocks,
                        const std::vector<double>& bandwidth, const Array<double>& at,
                        bool with_errors, int threads, const py::object& progress) {
  require(values.ndim() == 2 && extra.ndim() == 2, "values and extra must be two-dimensional");
  const py::ssize_t size = values.shape(1), columns = values.shape(0), extras = extra.shape(0);
  const char* message = "each array needs one value per row";
  Scores scores{static_cast<std::size_t>(size), bandwidth.size(), static_cast<std::size_t>(columns),
                static_cast<std::size_t>(extras)};
  scores.x = checked(x, {static_cast<py::ssize_t>(bandwidth.size()), size}, message);
  scores.values = values.data();
  scores.by_cluster = by_cluster;
  scores.extra = checked(extra, {extras, size}, message);
  if (weight) scores.weight = checked(*weight, {size}, message);
  if (member) scores.member = checked(*member, {size}, message);
  if (labels && with_errors && size > 0) {
    scores.labels = checked(*labels, {size}, message);
    scores.label_count = std::size_t{1} + *std::max_element(scores.labels, scores.labels + size);
    require(scores.label_count <= kMaxIndex / 16, "a label is out of range");
  }
  const Points points = points_of(at);
  const Settings settings = settings_from_environment();

  const py::ssize_t rows = at.shape(0), more = with_errors ? rows : 0;
  Array<double> linear({rows, columns}), mass({rows, extras}), own(rows);
  Array<double> quadratic({more, columns}), variance({more, columns}), squared_mass({more, extras});
  Array<double> leverage(more), sums({more, columns, static_cast<py::ssize_t>(blocks)});
  Array<double> concentration({more, static_cast<py::ssize_t>(by_cluster)});
  const auto wanted = [&](Array<double>& array) {
    return with_errors ? array.mutable_data() : nullptr;
  };
  const Fitted out{
      linear.mutable_data(), mass.mutable_data(),   own.mutable_data(),
      wanted(quadratic),     wanted(variance),      wanted(squared_mass),
      wanted(leverage),      wanted(concentration), blocks > 0 ? wanted(sums) : nullptr};
  const Smoothing smoothing{bandwidth, clustered && with_errors, blocks};
  without_gil(threads, progress, [&](Execution& execution) {
    smooth(scores, smoothing, points, out, settings, execution);
  });
  return py::make_tuple(linear, mass, own, quadratic, variance, squared_mass, leverage,
                        concentration, sums);
}

}  // namespace

void bind_smoother(py::module_& module) {
  module.def("smooth", smooth_scores);
  module.def_submodule("smoother");
}

}  // namespace catebounds::bindings
