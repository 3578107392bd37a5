#include "runtime/threads.hpp"

#ifdef _OPENMP
#include <omp.h>

#include <algorithm>
#include <atomic>
#include <climits>

#ifndef _WIN32
#include <pthread.h>
#endif
#ifdef __linux__
#include <dlfcn.h>

#include <cstdlib>

#include "runtime/cgroups.hpp"
#endif

namespace catebounds {
namespace {

// A forked child inherits the OpenMP runtime's record of its threads but not the threads, and
// would wait for them for ever. So it uses none if its parent had any.
std::atomic<bool> has_started{false}, is_stranded{false};

#ifdef __linux__
using Pause = int (*)(int kind);

// Another library may have started threads in the same runtime. OpenMP 5 can stop those before a
// fork. Older runtimes lack the call, so it is looked up and not linked.
const Pause pause_threads = [] {
  Dl_info library{};
  if (dladdr(reinterpret_cast<void*>(&omp_get_max_threads), &library) == 0) return Pause{};
  void* handle = dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  // LLVM's runtime, which has kmp_ names, mends itself in the child.
  if (handle == nullptr || dlsym(handle, "kmp_set_blocktime") != nullptr) return Pause{};
  return reinterpret_cast<Pause>(dlsym(handle, "omp_pause_resource_all"));
}();

void before_fork() {
  constexpr int kHard = 2;
  if (!has_started && pause_threads != nullptr && pause_threads(kHard) != 0) has_started = true;
}

// libgomp counts the host's cores, however small a job's share of them is. This runs as the
// library loads, before any thread of ours could race with a change to the environment.
const int quota = std::getenv("OMP_NUM_THREADS") != nullptr
                      ? INT_MAX
                      : cpu_quota("/proc/self/cgroup", "/sys/fs/cgroup");
#else
[[maybe_unused]] void before_fork() {}
const int quota = INT_MAX;
#endif

#ifndef _WIN32
[[maybe_unused]] const int fork_handler =
    pthread_atfork(before_fork, nullptr, [] { is_stranded = has_started.load(); });
#endif

}  // namespace

bool has_openmp() { return true; }

void note_threads_started() { has_started = true; }

int usable_threads(int requested) {
  if (is_stranded) return 1;
  // OpenMP aborts the process when it cannot start a thread, so absurd requests are capped.
  static const int most = std::max(64, omp_get_num_procs());
  return std::min(most, requested > 0 ? requested : std::min(omp_get_max_threads(), quota));
}

}  // namespace catebounds

#else

bool catebounds::has_openmp() { return false; }
void catebounds::note_threads_started() {}
int catebounds::usable_threads(int) { return 1; }

#endif
