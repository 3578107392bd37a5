#pragma once

#include <cstddef>

#include "runtime/execution.hpp"

namespace catebounds {

/// Has the system supply the pages of a large array that is about to be written out of order, and
/// spoils its contents. Otherwise the first few writes would wait for all of them, deaf to Ctrl-C.
inline void touch_pages(void* data, std::size_t bytes, Execution& execution) {
  constexpr std::size_t kPage = 4096, kTask = std::size_t{1} << 21;
  if (bytes < 4 * kTask) return;
  execution.run(bytes / kTask, static_cast<double>(bytes), [=](std::size_t task, int) {
    for (std::size_t at = 0; at < kTask; at += kPage)
      static_cast<char*>(data)[task * kTask + at] = 0;
  });
}

}  // namespace catebounds
