#include "common.hpp"

namespace catebounds::bindings {

void bind_survival(py::module_& module) { module.def_submodule("survival"); }

}  // namespace catebounds::bindings
