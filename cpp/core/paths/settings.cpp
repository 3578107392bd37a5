#include "paths/settings.hpp"

#include <stdexcept>
#include <string>

#include "simd/dispatch.hpp"

namespace catebounds {

Settings::Settings(const std::string& simd_name, const std::string& path_name)
    : simd(instruction_set(simd_name).routines) {
  if (path_name.empty()) return;
  for (const Path path : {Path::kGrid, Path::kSeries, Path::kNearby, Path::kDirect}) {
    if (path_name != kPathNames[static_cast<std::size_t>(path)]) continue;
    forced = true;
    start = path;
    return;
  }
  throw std::invalid_argument("CATEBOUNDS_PATH is '" + path_name +
                              "'. Set it to grid, series, nearby or direct, or unset it.");
}

}  // namespace catebounds
