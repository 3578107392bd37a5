#pragma once

#include <string>

namespace catebounds {

/// The fewest whole cores that a process's cgroup, or any above it, allows: INT_MAX if none sets a
/// limit. `membership` is the file that lists its groups, and `root` is where they are mounted.
int cpu_quota(const std::string& membership, const std::string& root);

}  // namespace catebounds
