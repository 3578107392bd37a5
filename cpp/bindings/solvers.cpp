#include <optional>
#include <utility>
#include <vector>

#include "common.hpp"
#include "solvers/bounds.hpp"
#include "solvers/breakdown.hpp"
#include "solvers/leave_out.hpp"
#include "solvers/masses.hpp"

namespace catebounds::bindings {
namespace {

using Shifts = std::optional<Array<double>>;
using Limits = std::pair<double, double>;

/// The arms come as a tuple, which cannot let go of them while the GIL is released.
Contrast contrast_of(const py::tuple& arms, bool balanced, const Shifts& shifts,
                     const Limits& limits, py::ssize_t queries) {
  Contrast contrast;
  for (const py::handle arm : arms) {
    if (!py::isinstance<Arm>(arm)) throw py::type_error("arms must hold Arm objects");
    contrast.arms.push_back(arm.cast<const Arm*>());
  }
  contrast.balanced = balanced;
  contrast.limits = {limits.first, limits.second};
  if (shifts) {
    contrast.shifts = checked(*shifts, {queries, static_cast<py::ssize_t>(arms.size())},
                              "shifts needs a row per query and a column per arm");
  }
  return contrast;
}

py::tuple bounds(const py::tuple& arms, const Array<double>& at, const std::vector<double>& gammas,
                 bool balanced, const Shifts& shifts, const Limits& limits, int threads,
                 const py::object& progress) {
  const Points points = points_of(at);
  const py::ssize_t rows = at.shape(0), columns = static_cast<py::ssize_t>(gammas.size());
  const Contrast contrast = contrast_of(arms, balanced, shifts, limits, rows);
  const Settings settings = settings_from_environment();
  Array<double> lower({rows, columns}), upper({rows, columns}), estimate(rows), local_n(rows);
  const BoundsOutput output{lower.mutable_data(), upper.mutable_data(), estimate.mutable_data(),
                            local_n.mutable_data()};
  const PathCounts counts = without_gil(threads, progress, [&](Execution& execution) {
    return solve_bounds(contrast, points, gammas, output, settings, execution);
  });
  return py::make_tuple(lower, upper, estimate, local_n, counts);
}

py::tuple trace_bounds(const py::tuple& arms, const Array<double>& at, double gamma, int threads) {
  const Points points = points_of(at);
  const Contrast contrast =
      contrast_of(arms, false, std::nullopt, {-kMaxMagnitude, kMaxMagnitude}, 0);
  const Settings settings = settings_from_environment();
  Execution::Trace trace;
  without_gil(threads, py::none(), [&](Execution& execution) {
    Buffer<double> results(4 * points.size);
    double* out = results.data();
    execution.record(&trace);
    solve_bounds(contrast, points, {gamma},
                 {out, out + points.size, out + 2 * points.size, out + 3 * points.size}, settings,
                 execution);
  });
  py::list teams;
  for (const auto& team : trace.teams)
    teams.append(py::make_tuple(team.threads, team.tasks, team.seconds));
  return py::make_tuple(trace.serial, teams);
}

py::tuple breakdown(const py::tuple& arms, const Array<double>& at, double value, bool balanced,
                    const Shifts& shifts, const Limits& limits, int threads,
                    const py::object& progress) {
  const Points points = points_of(at);
  const Contrast contrast = contrast_of(arms, balanced, shifts, limits, at.shape(0));
  const Settings settings = settings_from_environment();
  Array<double> gammas(at.shape(0)), local_n(at.shape(0));
  double* gammas_out = gammas.mutable_data();
  double* local_n_out = local_n.mutable_data();
  without_gil(threads, progress, [&](Execution& execution) {
    solve_breakdown(contrast, points, value, gammas_out, local_n_out, settings, execution);
  });
  return py::make_tuple(gammas, local_n);
}

Array<double> masses(const Arm& arm, const Array<double>& at, int threads) {
  const Points points = points_of(at);
  const Settings settings = settings_from_environment();
  Array<double> result({at.shape(0), static_cast<py::ssize_t>(arm.rows().size())});
  double* out = result.mutable_data();
  without_gil(threads, py::none(),
              [&](Execution& execution) { kernel_masses(arm, points, out, settings, execution); });
  return result;
}

template <class T>
std::vector<T> vector_of(const Array<T>& array) {
  const T* data = checked(array, {array.size()}, "scored and labels must be one-dimensional");
  return {data, data + array.size()};
}

py::tuple leave_out(const Arm& arm, const Array<Index>& scored,
                    const std::optional<Array<double>>& labels, bool gradient, int threads) {
  const LeaveOut request{vector_of(scored), labels ? vector_of(*labels) : std::vector<double>(),
                         gradient};
  const Settings settings = settings_from_environment();
  const Loss loss = without_gil(threads, py::none(), [&](Execution& execution) {
    return leave_out_loss(arm, request, settings, execution);
  });
  return py::make_tuple(loss.value, loss.gradient);
}

}  // namespace

void bind_solvers(py::module_& module) {
  using py::arg;
  module.def("bounds", bounds, arg("arms"), arg("at"), arg("gammas"), arg("balanced"),
             arg("shifts"), arg("limits"), arg("threads"), arg("progress"));
  module.def("breakdown", breakdown, arg("arms"), arg("at"), arg("value"), arg("balanced"),
             arg("shifts"), arg("limits"), arg("threads"), arg("progress"));
  module.def("trace_bounds", trace_bounds, arg("arms"), arg("at"), arg("gamma"), arg("threads"));
  module.def("masses", masses, arg("arm"), arg("at"), arg("threads"));
  module.def("leave_out", leave_out, arg("arm"), arg("scored"), arg("labels"), arg("gradient"),
             arg("threads"));
}

}  // namespace catebounds::bindings
