#pragma once

#include <pybind11/gil_safe_call_once.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cstdlib>
#include <initializer_list>
#include <optional>
#include <string>

#include "data/limits.hpp"
#include "data/queries.hpp"
#include "paths/settings.hpp"
#include "runtime/execution.hpp"

namespace catebounds::bindings {

namespace py = pybind11;

/// NumPy's NPY_ARRAY_ALIGNED. Arrays that came over a network often are not, and get copied.
constexpr int kAligned = 0x0100;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast | kAligned>;

using OptionalArray = std::optional<Array<double>>;

void bind_arm(py::module_& module);
void bind_survival(py::module_& module);
void bind_solvers(py::module_& module);
void bind_smoother(py::module_& module);
void bind_learner(py::module_& module);
void bind_trees(py::module_& module);

/// The array's values, once its shape is known to be `shape`.
template <class T>
const T* checked(const Array<T>& array, std::initializer_list<py::ssize_t> shape,
                 const char* message) {
  require(std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim()),
          message);
  return array.data();
}

inline Points points_of(const Array<double>& at) {
  require(at.ndim() == 2, "at must be two-dimensional");
  return {at.data(), static_cast<std::size_t>(at.shape(0)), static_cast<std::size_t>(at.shape(1))};
}

/// The GIL keeps Python's putenv from racing with getenv, which is the quicker. Without it, or
/// where getenv is deprecated, this asks Python.
inline std::string environment(const char* name) {
#if !defined(Py_GIL_DISABLED) && !defined(_WIN32)
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
#else
  PYBIND11_CONSTINIT static py::gil_safe_call_once_and_store<py::object> storage;
  const auto find = [] { return py::module_::import("os").attr("environ").attr("get"); };
  const py::object value = storage.call_once_and_store_result(find).get_stored()(name);
  return value.is_none() ? "" : value.cast<std::string>();
#endif
}

inline Settings settings_from_environment() {
  return Settings(environment("CATEBOUNDS_SIMD"), environment("CATEBOUNDS_PATH"));
}

/// Runs work(execution) without the GIL, while still answering Ctrl-C and reporting progress.
/// That is safe because `work` touches no Python object: only the memory of arrays and arms that
/// the caller's arguments keep alive, and of outputs that Python has not seen yet.
template <class Work>
auto without_gil(int threads, py::handle progress, const Work& work) {
  Execution execution(threads, [progress](double fraction) {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!progress.is_none()) progress(fraction);
  });
  const py::gil_scoped_release released;
  return work(execution);
}

}  // namespace catebounds::bindings
