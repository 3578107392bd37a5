#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

#include "common.hpp"
#include "learner/boost.hpp"
#include "learner/search.hpp"
#include "simd/dispatch.hpp"

namespace catebounds::bindings {
namespace {

using learner::Feature;
using learner::Model;
using Integers = Array<std::int64_t>;
using ByColumns = py::array_t<double, py::array::f_style | py::array::forcecast | kAligned>;
using AnyLayout = py::array_t<double, py::array::forcecast | kAligned>;

/// A model as arrays, which _core.pyi describes.
using Packed = std::tuple<Integers, Array<double>, Array<double>, Integers, Array<double>>;
constexpr py::ssize_t kFeatureFields = sizeof(Feature) / sizeof(double);

const Routines& routines() { return *instruction_set(environment("CATEBOUNDS_SIMD")).routines; }

template <class T>
Array<T> array_of(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

/// A curve is followed by its index: the number of its terms, those terms, and their features.
void pack_term(const learner::Term& term, std::vector<std::int64_t>& terms,
               std::vector<double>& knots) {
  for (const std::size_t field :
       {static_cast<std::size_t>(term.kind), term.factors.size(), term.knots.size()}) {
    terms.push_back(static_cast<std::int64_t>(field));
  }
  for (const learner::Factor& factor : term.factors) {
    terms.push_back(static_cast<std::int64_t>(factor.column));
    knots.insert(knots.end(), {factor.centre, factor.cut});
  }
  knots.insert(knots.end(), term.knots.begin(), term.knots.end());
  if (!term.index) return;
  terms.push_back(static_cast<std::int64_t>(term.index->terms.size()));
  for (const learner::Term& inner : term.index->terms) pack_term(inner, terms, knots);
  for (const Feature& f : term.index->features)
    knots.insert(knots.end(), {f.low, f.high, f.centre, f.scale, f.coefficient, f.penalty});
}

Packed pack(const Model& model) {
  std::vector<std::int64_t> terms, splits;
  std::vector<double> knots, values;
  for (const learner::Term& term : model.terms) pack_term(term, terms, knots);
  for (const learner::Tree& tree : model.trees) {
    splits.push_back(static_cast<std::int64_t>(tree.columns.size()));
    for (const std::size_t j : tree.columns) splits.push_back(static_cast<std::int64_t>(j));
    values.insert(values.end(), tree.cuts.begin(), tree.cuts.end());
    values.insert(values.end(), tree.leaves.begin(), tree.leaves.end());
  }
  Array<double> features({static_cast<py::ssize_t>(model.features.size()), kFeatureFields});
  std::copy_n(reinterpret_cast<const char*>(model.features.data()), features.nbytes(),
              reinterpret_cast<char*>(features.mutable_data()));
  return {array_of(terms), array_of(knots), features, array_of(splits), array_of(values)};
}

/// Hands out an array's values in turn.
template <class T>
class Reader {
 public:
  explicit Reader(const Array<T>& array)
      : next_(array.data()), left_(static_cast<std::size_t>(array.size())) {}
  bool is_done() const { return left_ == 0; }

  template <class Item = T>
  std::vector<Item> take(std::size_t count) {
    require(count <= left_, "the model's arrays are too short");
    std::vector<Item> items(count);
    for (Item& item : items) item = static_cast<Item>(*next_++);
    left_ -= count;
    return items;
  }

 private:
  const T* next_;
  std::size_t left_;
};

Feature unpack_feature(Reader<double>& numbers) {
  const auto f = numbers.take(kFeatureFields);
  return {f[0], f[1], f[2], f[3], f[4], f[5]};
}

learner::Term unpack_term(Reader<std::int64_t>& terms, Reader<double>& knots, bool is_inner) {
  const auto sizes = terms.take<std::size_t>(3);
  learner::Term term{static_cast<learner::Kind>(sizes[0])};
  for (const std::size_t column : terms.take<std::size_t>(sizes[1])) {
    const auto numbers = knots.take(2);
    term.factors.push_back({column, numbers[0], numbers[1]});
  }
  term.knots = knots.take(sizes[2]);
  if (term.kind != learner::Kind::kCurve) return term;
  require(!is_inner, "an index cannot hold a curve");
  auto index = std::make_shared<Model>();
  std::size_t features = 0;
  for (std::size_t left = terms.take<std::size_t>(1)[0]; left > 0; --left)
    features += index->terms.emplace_back(unpack_term(terms, knots, true)).width();
  for (; features > 0; --features) index->features.push_back(unpack_feature(knots));
  term.index = std::move(index);
  return term;
}

Model unpack(const Packed& packed) {
  Reader<std::int64_t> terms(std::get<0>(packed)), splits(std::get<3>(packed));
  Reader<double> knots(std::get<1>(packed)), features(std::get<2>(packed)),
      values(std::get<4>(packed));
  Model model;
  while (!terms.is_done()) model.terms.push_back(unpack_term(terms, knots, false));
  while (!features.is_done()) model.features.push_back(unpack_feature(features));
  while (!splits.is_done()) {
    const std::size_t depth = splits.take<std::size_t>(1)[0];
    require(depth < 32, "a tree is too deep");
    model.trees.push_back({splits.take<std::size_t>(depth), values.take(depth),
                           values.take(std::size_t{1} << depth)});
  }
  return model;
}

/// A table with the arrays that it points into.
struct OwnedTable {
  OwnedTable(ByColumns values, std::size_t arms, std::optional<Integers> labels,
             const std::vector<std::int64_t>& numbers, int threads)
      : x(std::move(values)), clusters(std::move(labels)) {
    require(x.ndim() == 2, "x must be two-dimensional");
    const std::int64_t* cluster =
        clusters ? checked(*clusters, {x.shape(0)}, "clusters needs a value for each row")
                 : nullptr;
    const double* data = x.data();
    const auto rows = static_cast<std::size_t>(x.shape(0)),
               width = static_cast<std::size_t>(x.shape(1));
    std::vector<learner::Role> roles;
    for (const std::int64_t number : numbers) roles.push_back(static_cast<learner::Role>(number));
    without_gil(threads, py::none(), [&](Execution& execution) {
      table.emplace(data, rows, width, arms, cluster, execution, roles);
    });
  }

  learner::Task task(const Integers& rows, const Array<double>& y, const Array<double>& weight,
                     const OptionalArray& offset, bool binary) const {
    const char* message = "y, weight and offset need a value for each row of the table";
    const std::int64_t *first = rows.data(), count = x.shape(0);
    const auto is_inside = [&](std::int64_t row) { return row >= 0 && row < count; };
    require(rows.size() > 0 && std::all_of(first, first + rows.size(), is_inside),
            "rows must be rows of the table");
    return {first,
            static_cast<std::size_t>(rows.size()),
            checked(y, {x.shape(0)}, message),
            checked(weight, {x.shape(0)}, message),
            offset ? checked(*offset, {x.shape(0)}, message) : nullptr,
            binary};
  }

  ByColumns x;
  std::optional<Integers> clusters;
  std::optional<learner::Table> table;
};

using Job = std::pair<Integers, std::optional<Packed>>;  // the rows, and the model to add to

std::vector<Packed> fit(const OwnedTable& owner, const std::vector<Job>& jobs,
                        const Array<double>& y, const Array<double>& weight, bool binary,
                        const OptionalArray& offset, bool smooth, bool trees, double local_share,
                        bool curves, int threads, const py::object& progress) {
  std::vector<learner::Task> tasks;
  std::vector<Model> models;
  double cycles = 0;
  for (const auto& [rows, base] : jobs) {
    tasks.push_back(owner.task(rows, y, weight, offset, binary));
    models.push_back(base ? unpack(*base) : Model{});
    cycles += 100.0 * static_cast<double>(rows.size() * (owner.x.shape(1) + 1));
  }
  const Routines& simd = routines();
  without_gil(threads, progress, [&](Execution& execution) {
    execution.expect(tasks.size());
    execution.run(tasks.size(), cycles, [&](std::size_t k, int) {
      if (smooth)
        models[k] =
            fit_smooth(simd, *owner.table, tasks[k], models[k], {local_share, curves}, execution);
      if (trees) models[k] = add_trees(simd, *owner.table, tasks[k], models[k], execution);
      execution.advance(1);
    });
  });
  std::vector<Packed> packed;
  for (const Model& model : models) packed.push_back(pack(model));
  return packed;
}

learner::View view_of(const AnyLayout& x, std::vector<double> tail) {
  require(x.ndim() == 2, "x must be two-dimensional");
  return {x.data(),
          static_cast<std::size_t>(x.shape(0)),
          static_cast<std::size_t>(x.shape(1)),
          x.strides(0) / x.itemsize(),
          x.strides(1) / x.itemsize(),
          std::move(tail)};
}

Array<double> predict_rows(const std::vector<Packed>& packed, const AnyLayout& x,
                           std::vector<double> tail, const std::optional<Integers>& which,
                           int threads) {
  const learner::View view = view_of(x, std::move(tail));
  std::vector<Model> models;
  for (const Packed& each : packed) models.push_back(unpack(each));
  const std::int64_t* numbers =
      which ? checked(*which, {x.shape(0)}, "which needs a value for each row") : nullptr;
  Array<double> result(x.shape(0));
  double* out = result.mutable_data();
  const Routines& simd = routines();
  without_gil(threads, py::none(),
              [&](Execution& execution) { predict(simd, models, view, numbers, out, execution); });
  return result;
}

Packed mean_of(const std::vector<Packed>& packed) {
  require(!packed.empty(), "there must be a model");
  std::vector<Model> models;
  for (const Packed& each : packed)
    models.emplace_back(unpack(each)).check(std::numeric_limits<std::size_t>::max());
  return pack(learner::mean_of(models));
}

ByColumns basis(const Packed& packed, const AnyLayout& x, int threads) {
  const learner::View view = view_of(x, {});
  const Model model = unpack(packed);
  ByColumns result({x.shape(0), static_cast<py::ssize_t>(model.features.size())});
  double* out = result.mutable_data();
  const Routines& simd = routines();
  without_gil(threads, py::none(),
              [&](Execution& execution) { write_basis(simd, model, view, out, execution); });
  return result;
}

}  // namespace

void bind_learner(py::module_& module) {
  py::class_<OwnedTable>(module, "Table")
      .def(py::init<ByColumns, std::size_t, std::optional<Integers>,
                    const std::vector<std::int64_t>&, int>())
      .def("fit", fit);
  module.def("predict", predict_rows);
  module.def("mean_model", mean_of);
  module.def("basis", basis);
}

}  // namespace catebounds::bindings
