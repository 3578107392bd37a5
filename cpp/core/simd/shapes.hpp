// Each kernel's formula. A shape folds the columns of a row into one value, starting from kStart,
// and finish() turns that value into the kernel weight.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

/// exp(-u^2 / 2). Subtracting before scaling keeps covariates with large offsets exact.
struct Gaussian {
  static constexpr double kStart = 0;
  static XSIMD_INLINE Batch fold(Batch sum, Batch x, double q, const Window& w, std::size_t j) {
    const Batch u = (x - q) * w.axes[j].base2;
    return xsimd::fnma(u, u, sum);
  }
  static XSIMD_INLINE Batch finish(Batch sum) { return exp2_negative(sum); }
};

/// The Gaussian with one step less per column, for rows near the origin: see Window.
struct FusedGaussian {
  static constexpr double kStart = 0x1p-60;  // outweighs the rounding of q s, so that K(0) = 1
  static XSIMD_INLINE Batch fold(Batch sum, Batch x, double q, const Window& w, std::size_t j) {
    const Batch u = xsimd::fms(x, Batch(w.axes[j].base2), Batch(q * w.axes[j].base2));
    return xsimd::fnma(u, u, sum);
  }
  static XSIMD_INLINE Batch finish(Batch sum) { return exp2_negative(sum); }
};

/// The Gaussian over its value at the anchor a: (x - q)^2 - (a - q)^2 = (x - a)(x - q + a - q).
struct AnchoredGaussian {
  static constexpr double kStart = 0;
  static XSIMD_INLINE Batch fold(Batch sum, Batch x, double q, const Window& w, std::size_t j) {
    const double a = w.anchor[j], s = w.axes[j].base2;
    return xsimd::fnma((x - a) * s, ((x - q) + (a - q)) * s, sum);
  }
  static XSIMD_INLINE Batch finish(Batch sum) { return exp2_negative(xsimd::min(sum, Batch(0.0))); }
};

/// 1 on |u| <= 1/2.
struct Uniform {
  static constexpr double kStart = 1;
  static XSIMD_INLINE Batch fold(Batch k, Batch x, double q, const Window& w, std::size_t j) {
    const double half = w.axes[j].bandwidth / 2 + edge_slack(q, w.axes[j]);
    return xsimd::select(xsimd::abs(x - q) <= Batch(half), k, Batch(0.0));
  }
  static XSIMD_INLINE Batch finish(Batch k) { return k; }
};

/// 1 - u^2 on |u| <= 1, as a (2 - a) with a = 1 - |u|, which stays accurate at the window's edge.
struct Epanechnikov {
  static constexpr double kStart = 1;
  static XSIMD_INLINE Batch fold(Batch k, Batch x, double q, const Window& w, std::size_t j) {
    const Axis& axis = w.axes[j];
    const Batch inside = axis.bandwidth - xsimd::abs(x - q), a = inside * axis.inverse;
    return xsimd::select(inside > Batch(edge_slack(q, axis)), k * (a * (2.0 - a)), Batch(0.0));
  }
  static XSIMD_INLINE Batch finish(Batch k) { return k; }
};

/// A number of columns known when compiling. Zero stands for any number.
template <std::size_t D>
struct Dims {
  static XSIMD_INLINE std::size_t of(const Rows& rows) { return D > 0 ? D : rows.dims; }
};

template <class Form, class Visitor>
XSIMD_INLINE void with_dims(const Rows& rows, const Visitor& visit) {
  switch (rows.dims) {
    case 1: return visit(Form{}, Dims<1>{});
    case 2: return visit(Form{}, Dims<2>{});
    case 3: return visit(Form{}, Dims<3>{});
    default: return visit(Form{}, Dims<0>{});
  }
}

/// Calls visit(shape, dims) with the types that match the window and the rows.
template <class Visitor>
XSIMD_INLINE void with_shape(const Rows& rows, const Window& window, const Visitor& visit) {
  if (window.anchor != nullptr) return visit(AnchoredGaussian{}, Dims<0>{});
  if (window.near_origin && rows.dims <= 3) return with_dims<FusedGaussian>(rows, visit);
  switch (window.shape) {
    case Shape::kGaussian: return with_dims<Gaussian>(rows, visit);
    case Shape::kUniform: return with_dims<Uniform>(rows, visit);
    case Shape::kEpanechnikov: return with_dims<Epanechnikov>(rows, visit);
  }
}

/// The kernel weights of one batch of rows at Q queries. `x` points into the first covariate.
template <class Form, std::size_t Q>
XSIMD_INLINE void kernel_weights(const double* x, std::size_t dims, const Window& window,
                                 const double* queries, Batch (&k)[Q]) {
  for (std::size_t q = 0; q < Q; ++q) k[q] = Batch(Form::kStart);
  for (std::size_t j = 0; j < dims; ++j) {
    const Batch values = load(x + j * kBlock);
    for (std::size_t q = 0; q < Q; ++q) {
      k[q] = Form::fold(k[q], values, queries[q * dims + j], window, j);
    }
  }
  for (std::size_t q = 0; q < Q; ++q) k[q] = Form::finish(k[q]);
}

}  // namespace
}  // namespace catebounds
