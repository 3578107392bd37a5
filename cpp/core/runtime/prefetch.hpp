#pragma once

namespace catebounds {

/// Starts to load an address that is about to be used out of order.
inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

}  // namespace catebounds
