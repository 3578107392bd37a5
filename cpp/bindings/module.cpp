#include <string>
#include <vector>

#include "common.hpp"
#include "data/kernel.hpp"
#include "runtime/threads.hpp"
#include "simd/dispatch.hpp"

// Calls share nothing but arms, which are immutable but for a slab behind a mutex, and constants
// that are set once. They already run side by side with the GIL released.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using namespace catebounds;
  namespace py = pybind11;
  module.doc() = "The compiled core. It is private, and _core.pyi describes it.";

  std::vector<std::string> sets;
  for (const InstructionSet& set : instruction_sets()) sets.push_back(set.name);
  module.attr("INSTRUCTION_SETS") = py::tuple(py::cast(sets));
  module.attr("REJECTED_SETS") = py::tuple(py::cast(rejected_instruction_sets()));
  module.attr("KERNELS") = py::tuple(py::cast(Kernel::names()));
  module.attr("PATHS") = py::tuple(py::cast(kPathNames));
  module.attr("HAS_OPENMP") = has_openmp();
  module.attr("MAX_MAGNITUDE") = kMaxMagnitude;
  module.attr("MIN_BANDWIDTH") = kMinBandwidth;
  module.attr("MAX_GAMMA") = kMaxGamma;
  module.def("instruction_set",
             [] { return instruction_set(bindings::environment("CATEBOUNDS_SIMD")).name; });
  module.def("usable_threads", usable_threads, py::arg("requested"));

  bindings::bind_arm(module);
  bindings::bind_survival(module);
  bindings::bind_solvers(module);
  bindings::bind_smoother(module);
  bindings::bind_learner(module);
  bindings::bind_trees(module);
}
