#include "runtime/execution.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/threads.hpp"

namespace catebounds {
namespace {

constexpr double kCyclesPerThread = 2e5;  // well above the cost of waking one
constexpr std::chrono::milliseconds kReportInterval{40};

struct Cancelled {};

thread_local double* task_cycles = nullptr;  // only under a trace

}  // namespace

Execution::Execution(int threads, Listener listener)
    : threads_(usable_threads(threads)), listener_(std::move(listener)) {}

void Execution::poll() {
  if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled{};
  if (!listener_ || std::this_thread::get_id() != caller_) return;
  if (Clock::now() - last_report_ < kReportInterval) return;
  listener_(expected_ == 0 ? 0.0 : static_cast<double>(done_) / static_cast<double>(expected_));
  last_report_ = Clock::now();
}

void Execution::add_to_trace(double cycles) {
  (in_team_ ? *task_cycles : trace_->serial) += cycles;
}

void Execution::run(std::size_t count, double cycles, const Task& task) {
  const double team = std::min(
      {static_cast<double>(threads_), static_cast<double>(count), cycles / kCyclesPerThread});
  if (team >= 2 && !in_team_) {
    // A call's team never shrinks. Its threads are awake already, and GCC's OpenMP would end those
    // left out, only to start them again.
    team_ = std::max(team_, static_cast<int>(team));
    return run_team(count, team_, task);
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (i > 0) poll();
    task(i, 0);
  }
}

void Execution::run_ranges(std::size_t size, const RangeTask& task) {
  run(ranges(size), 10.0 * static_cast<double>(size), [&](std::size_t i, int) {
    const std::size_t end = std::min(size, (i + 1) * kRange);
    task(i * kRange, end);
    charge(10.0 * static_cast<double>(end - i * kRange));
  });
}

void Execution::run_team(std::size_t count, int team, const Task& task) {
  std::atomic<std::size_t> next{0}, finished{0};
  std::atomic<int> workers{0};
  std::exception_ptr failure;
  const Clock::time_point start = Clock::now();
  if (trace_ != nullptr) trace_->teams.push_back({team, std::vector<double>(count), 0});
  note_threads_started();
  in_team_ = true;
#ifdef _OPENMP
#pragma omp parallel num_threads(team)
#endif
  {
    // No exception may leave a parallel region.
    try {
      int worker = -1;  // numbered at its first task, so that idle threads claim no workspace
      for (std::size_t i = next++; i < count; i = next++) {
        if (worker < 0) worker = workers++;
        poll();
        if (trace_ != nullptr) task_cycles = &trace_->teams.back().tasks[i];
        task(i, worker);
        ++finished;
      }
      // Only the calling thread can hear an interrupt, so it listens until the others finish.
      for (int spins = 0; std::this_thread::get_id() == caller_ && finished < count; ++spins) {
        poll();
        if (spins < 2000) {
          std::this_thread::yield();
        } else {
          std::this_thread::sleep_for(std::chrono::microseconds(100));
        }
      }
    } catch (...) {
      if (!cancelled_.exchange(true)) failure = std::current_exception();
    }
  }
  in_team_ = false;
  if (trace_ != nullptr)
    trace_->teams.back().seconds = std::chrono::duration<double>(Clock::now() - start).count();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace catebounds
