#include <stdexcept>
#include <thread>
#include <vector>

#include "harness.hpp"
#include "runtime/execution.hpp"

using catebounds::Execution;

TEST(every_task_runs_once_even_when_runs_nest) {
  Execution execution(3);
  std::vector<int> visits(40 * 5, 0);
  execution.run(40, 1e9, [&](std::size_t outer, int worker) {
    CHECK(worker < execution.threads());
    execution.run(5, 1e9, [&](std::size_t inner, int) { ++visits[outer * 5 + inner]; });
  });
  CHECK(visits == std::vector<int>(visits.size(), 1));
}

TEST(tiny_work_stays_on_the_calling_thread) {
  Execution execution(4);
  const auto caller = std::this_thread::get_id();
  execution.run(1000, 1e4, [&](std::size_t, int) { CHECK(std::this_thread::get_id() == caller); });
}

TEST(a_failure_in_a_task_reaches_the_caller) {
  Execution execution(3);
  CHECK(harness::throws<std::domain_error>([&] {
    execution.run(100, 1e9, [](std::size_t task, int) {
      if (task == 57) throw std::domain_error("task");
    });
  }));
}

TEST(a_listener_that_throws_stops_endless_tasks) {
  for (const int threads : {1, 3}) {
    Execution execution(threads, [](double) { throw std::domain_error("interrupt"); });
    CHECK(harness::throws<std::domain_error>([&] {
      execution.run(2, 1e9, [&](std::size_t, int) {
        for (;;) execution.poll();
      });
    }));
  }
}
