// Compiled once per instruction set, with CATEBOUNDS_ARCH and CATEBOUNDS_TABLE set by
// cmake/Simd.cmake.
#include "simd/moments.hpp"
#include "simd/path_table.hpp"
#include "simd/regression.hpp"

namespace catebounds {

extern const Routines CATEBOUNDS_TABLE;
const Routines CATEBOUNDS_TABLE = {kPathRoutines, dots,      scale,     combine,    mix,
                                   monomials,     chebyshev, products,  accumulate, logistic,
                                   add_clamped,   summarise, add_leaves};

}  // namespace catebounds
