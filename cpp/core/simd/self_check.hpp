#pragma once

#include "simd/routines.hpp"

namespace catebounds {

/// Runs every routine on a few values, and compares it with plain scalar code. A compiler that
/// encodes one instruction wrongly would otherwise give wrong bounds in silence.
bool agrees_with_scalar_code(const Routines& simd);

}  // namespace catebounds
