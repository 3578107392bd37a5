#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>
#include <vector>

namespace catebounds {

/// The threads, interruption and progress of one call into the core.
///
/// Callers cut their sums into parts by the problem's shape alone, and each task writes its own
/// output. That is what makes results bit-identical for any number of threads.
class Execution {
 public:
  /// Hears the fraction done about every 40 ms, on the calling thread. Throwing cancels the call.
  using Listener = std::function<void(double fraction)>;
  using Task = std::function<void(std::size_t task, int worker)>;
  using RangeTask = std::function<void(std::size_t begin, std::size_t end)>;

  explicit Execution(int threads = 0, Listener listener = nullptr);

  /// Workers are numbered below this.
  int threads() const { return threads_; }

  /// Whether a run that starts now could use several threads.
  bool is_parallel() const { return threads_ > 1 && !in_team_; }

  /// Runs tasks 0..count-1 and rethrows the first failure. `cycles` is a rough total cost: cheap
  /// work stays on the calling thread, and so does a run inside a parallel run.
  void run(std::size_t count, double cycles, const Task& task);

  /// Covers [0, size) with consecutive ranges of kRange items, for light work on each item.
  void run_ranges(std::size_t size, const RangeTask& task);
  static constexpr std::size_t kRange = std::size_t{1} << 15;
  static std::size_t ranges(std::size_t size) { return (size + kRange - 1) / kRange; }

  /// Throws if the call is cancelled. Long tasks call this every few milliseconds.
  void poll();

  /// A parallel run: the threads that it asked for, and the cycles that each task was charged.
  struct Team {
    int threads;
    std::vector<double> tasks;
    double seconds;
  };
  /// How the work was shared, for tests and benchmarks.
  struct Trace {
    double serial = 0;  // cycles charged outside any team
    std::vector<Team> teams;
  };
  void record(Trace* trace) { trace_ = trace; }
  /// Tells the trace, if there is one, of work that the calling thread has done.
  void charge(double cycles) {
    if (trace_ != nullptr) add_to_trace(cycles);
  }

  void expect(std::size_t steps) { expected_ = steps; }
  void advance(std::size_t steps) { done_.fetch_add(steps, std::memory_order_relaxed); }

 private:
  using Clock = std::chrono::steady_clock;

  void run_team(std::size_t count, int team, const Task& task);

  void add_to_trace(double cycles);

  int threads_;
  Trace* trace_ = nullptr;
  Listener listener_;
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point last_report_ = Clock::now();
  int team_ = 1;
  bool in_team_ = false;
  std::atomic<bool> cancelled_{false};
  std::size_t expected_ = 0;
  alignas(64) std::atomic<std::size_t> done_{0};
};

}  // namespace catebounds
