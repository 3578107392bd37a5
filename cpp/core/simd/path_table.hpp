#pragma once

#include "simd/grid.hpp"
#include "simd/masses.hpp"
#include "simd/scan.hpp"
#include "simd/series.hpp"

namespace catebounds {
namespace {

constexpr PathRoutines kPathRoutines = {scan,    weigh,  tilt,  expand, coefficients, evaluate,
                                        exclude, slopes, bells, spread, collect,      multiply};

}  // namespace
}  // namespace catebounds
