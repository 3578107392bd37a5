#include "common.hpp"
#include "trees/search.hpp"

namespace catebounds::bindings {
namespace {

py::tuple search_tree(const Array<double>& x, const Array<double>& rewards, int depth,
                      std::size_t min_leaf, int threads, const py::object& progress) {
  const Points rows = points_of(x), actions = points_of(rewards);
  require(rows.size == actions.size, "x and rewards need the same rows");
  const trees::Tree tree = without_gil(threads, progress, [&](Execution& execution) {
    const trees::Problem problem(rows.data, actions.data, rows.size, rows.dims, actions.dims,
                                 min_leaf);
    return trees::search(problem, depth, execution);
  });
  py::list nodes;
  for (const trees::Node& node : tree.nodes) {
    nodes.append(
        py::make_tuple(node.action, node.rows, node.column, node.below, node.above, node.right));
  }
  return py::make_tuple(nodes, tree.cuts_tried, tree.cuts);
}

}  // namespace

void bind_trees(py::module_& module) { module.def("search_tree", search_tree); }

}  // namespace catebounds::bindings
