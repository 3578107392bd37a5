// Compiled once per instruction set, with CATEBOUNDS_ARCH and CATEBOUNDS_TABLE set by
// cmake/Simd.cmake.
#include "simd/grid.hpp"
#include "simd/masses.hpp"
#include "simd/moments.hpp"
#include "simd/scan.hpp"
#include "simd/series.hpp"

namespace catebounds {

extern const Routines CATEBOUNDS_TABLE;
const Routines CATEBOUNDS_TABLE = {scan,    weigh,   tilt,      expand,   coefficients, evaluate,
                                   exclude, slopes,  bells,     spread,   collect,      dots,
                                   scale,   combine, monomials, chebyshev};

}  // namespace catebounds
