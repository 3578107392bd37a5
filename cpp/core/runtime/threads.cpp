#include "runtime/threads.hpp"

#ifdef _OPENMP

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cmath>
#include <cstdlib>
#include <fstream>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace catebounds {
namespace {

// A forked child inherits the OpenMP runtime's record of its threads but not the threads, and
// would wait for them for ever.
std::atomic<bool> forked{false};
#ifndef _WIN32
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });
#endif

// libgomp counts the host's cores, however small a container's share of them is.
int cpu_quota() {
  if (std::getenv("OMP_NUM_THREADS") != nullptr) return INT_MAX;
  double quota = 0, period = 0;
  if (!(std::ifstream("/sys/fs/cgroup/cpu.max") >> quota >> period)) {
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") >> quota;
    std::ifstream("/sys/fs/cgroup/cpu/cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return INT_MAX;
  return static_cast<int>(std::min(std::ceil(quota / period), 1e6));
}

}  // namespace

bool has_openmp() { return true; }

int usable_threads(int requested) {
  if (forked) return 1;
  // OpenMP aborts the process when it cannot start a thread, so absurd requests are capped.
  static const int most = std::max(64, omp_get_num_procs());
  static const int quota = cpu_quota();
  return std::min(most, requested > 0 ? requested : std::min(omp_get_max_threads(), quota));
}

}  // namespace catebounds

#else

bool catebounds::has_openmp() { return false; }
int catebounds::usable_threads(int) { return 1; }

#endif
