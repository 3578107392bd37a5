#pragma once

#include <array>
#include <cstddef>
#include <string>

#include "simd/routines.hpp"

namespace catebounds {

/// The ways to a query's sums, from the cheapest to the most careful. A query whose error bound
/// fails on one moves to the next.
enum class Path { kPatch, kGrid, kSeries, kNearby, kWide, kDirect, kFar };
constexpr std::array<const char*, 7> kPathNames = {"patch", "grid",   "series", "nearby",
                                                   "wide",  "direct", "far"};

/// How many queries ended on each path, counted once per arm.
using PathCounts = std::array<std::size_t, kPathNames.size()>;

/// The error that a path may cause in one arm's bound, as a share of its outcomes' range.
constexpr double kTolerance = 2e-10;

/// Choices that change a call's speed and its last digits, for tests and benchmarks.
struct Settings {
  /// Empty names mean the best choice. Throws std::invalid_argument for an unknown one.
  explicit Settings(const std::string& simd_name = "", const std::string& path_name = "");

  const Routines* simd;
  /// If forced, queries start on `start` whatever it costs, wherever it applies.
  bool forced = false;
  Path start = Path::kGrid;
};

}  // namespace catebounds
