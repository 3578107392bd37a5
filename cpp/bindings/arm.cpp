#include "data/arm.hpp"

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "common.hpp"
#include "paths/grid_plan.hpp"

namespace catebounds::bindings {
namespace {

Arm make_arm(const Array<double>& x, const Array<double>& y, const OptionalArray& odds,
             const OptionalArray& weight, const std::optional<Array<Index>>& order, double base,
             const std::string& kernel, const std::vector<double>& bandwidth,
             const std::vector<std::pair<double, double>>& support, int threads) {
  const py::ssize_t size = y.size();
  Sample sample;
  sample.size = static_cast<std::size_t>(size);
  sample.y = checked(y, {size}, "y must be one-dimensional");
  sample.x = checked(x, {size, static_cast<py::ssize_t>(bandwidth.size())},
                     "x needs a row per outcome and a column per bandwidth");
  if (odds) sample.odds = checked(*odds, {size}, "odds needs one value per row");
  if (weight) sample.weight = checked(*weight, {size}, "weight needs one value per row");
  if (order) {
    sample.order = checked(*order, {order->size()}, "order must be one-dimensional");
    sample.order_size = static_cast<std::size_t>(order->size());
  }
  std::vector<Interval> intervals;
  for (const auto& [low, high] : support) intervals.push_back({low, high});
  return without_gil(threads, py::none(), [&](Execution& execution) {
    return Arm(sample, Kernel(kernel, bandwidth), base, intervals, execution);
  });
}

Array<Index> sort_order(const Array<double>& values, int threads) {
  const double* data = checked(values, {values.size()}, "values must be one-dimensional");
  const auto size = static_cast<std::size_t>(values.size());
  Array<Index> order(values.size());
  Index* out = order.mutable_data();
  without_gil(threads, py::none(), [&](Execution& execution) {
    const Buffer<Ranked> sorted = sort_values(data, size, execution);
    for (std::size_t i = 0; i < size; ++i) out[i] = sorted[i].index;
  });
  return order;
}

}  // namespace

void bind_arm(py::module_& module) {
  using py::arg;
  py::class_<Arm>(module, "Arm")
      .def(py::init(&make_arm), arg("x"), arg("y"), arg("odds"), arg("weight"), arg("order"),
           arg("base"), arg("kernel"), arg("bandwidth"), arg("support"), arg("threads"))
      .def(
          "prepared",
          [](const Arm& arm, int threads) {
            const Settings settings = settings_from_environment();
            return without_gil(threads, py::none(), [&](Execution& execution) {
              return prepare_for_small_calls(arm, *settings.simd, execution);
            });
          },
          arg("threads"))
      .def(
          "with_kernel",
          [](const Arm& arm, const std::string& kernel, const std::vector<double>& bandwidth) {
            return arm.with_kernel(Kernel(kernel, bandwidth));
          },
          arg("kernel"), arg("bandwidth"));
  module.def("sort_order", sort_order, arg("values"), arg("threads"));
}

}  // namespace catebounds::bindings
