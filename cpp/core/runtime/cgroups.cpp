#include "runtime/cgroups.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <fstream>
#include <string>

namespace catebounds {
namespace {

/// One group's own limit, in either version's files. "max" and -1 mean none.
int quota_in(const std::string& folder) {
  double quota = 0, period = 0;
  if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
    std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return INT_MAX;
  return static_cast<int>(std::min(std::ceil(quota / period), 1e6));
}

}  // namespace

int cpu_quota(const std::string& membership, const std::string& root) {
  // A container sees its own group as the root, whatever path it is told.
  int least = std::min(quota_in(root), quota_in(root + "/cpu"));
  std::ifstream lines(membership);
  for (std::string id, controllers, path; std::getline(lines, id, ':') &&
                                          std::getline(lines, controllers, ':') &&
                                          std::getline(lines, path);) {
    const bool is_version_1 = ("," + controllers + ",").find(",cpu,") != std::string::npos;
    if (!is_version_1 && !controllers.empty()) continue;
    for (; path.size() > 1 && path.front() == '/'; path.erase(path.rfind('/'))) {
      least = std::min(least, quota_in(root + (is_version_1 ? "/cpu" : "") + path));
    }
  }
  return least;
}

}  // namespace catebounds
