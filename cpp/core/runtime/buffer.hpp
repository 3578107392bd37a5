#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace catebounds {

/// An array aligned for any SIMD load. Unlike std::vector it does not zero its memory, so the
/// threads that fill it are the ones that pay for its pages.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  explicit Buffer(std::size_t size) { reset(size); }

  /// Makes room for `size` elements. The contents are unspecified afterwards.
  void reset(std::size_t size) {
    if (size > capacity_) {
      const std::size_t capacity = capacity_ == 0 ? size : size + size / 4;
      data_.reset();
      capacity_ = size_ = 0;
      allocate(capacity * sizeof(T));
      capacity_ = capacity;
    }
    size_ = size;
  }

  /// Keeps the first counts[k] elements of the k-th stretch of `length`, one stretch after another.
  void close_gaps(const std::vector<std::size_t>& counts, std::size_t length) {
    size_ = 0;
    for (std::size_t k = 0; k < counts.size(); size_ += counts[k++]) {
      if (size_ < k * length)
        std::memmove(data() + size_, data() + k * length, counts[k] * sizeof(T));
    }
  }

  std::size_t size() const { return size_; }
  T* data() { return data_.get(); }
  const T* data() const { return data_.get(); }
  T& operator[](std::size_t i) { return data_.get()[i]; }
  const T& operator[](std::size_t i) const { return data_.get()[i]; }

 private:
  struct Release {
    std::align_val_t alignment;
    void operator()(T* data) const { ::operator delete(data, alignment); }
  };

  // Huge pages spare large arrays most of their page faults and TLB misses.
  void allocate(std::size_t bytes) {
    constexpr std::size_t kHugePage = std::size_t{1} << 21;
    const bool large = bytes >= 2 * kHugePage;
    const std::align_val_t alignment{large ? kHugePage : 64};
    data_ = {static_cast<T*>(::operator new(bytes, alignment)), Release{alignment}};
#if defined(MADV_HUGEPAGE)
    if (large) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  std::unique_ptr<T, Release> data_{nullptr, Release{std::align_val_t{64}}};
  std::size_t size_ = 0;
  std::size_t capacity_ = 0;
};

}  // namespace catebounds
