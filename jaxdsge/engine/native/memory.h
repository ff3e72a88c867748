// Working memory. Each thread has a stack of its own, so a call allocates by moving a pointer.
#pragma once

#include <cstddef>
#include <new>
#include <type_traits>

namespace jaxdsge {

// A view of consecutive elements.
template <class T>
class Span {
 public:
  Span() = default;
  Span(T* data, std::ptrdiff_t size) : data_(data), size_(size) {}
  template <class U>
  Span(const Span<U>& other) : data_(other.begin()), size_(other.end() - other.begin()) {}

  int size() const { return static_cast<int>(size_); }
  bool empty() const { return size_ == 0; }
  T& operator[](std::ptrdiff_t index) const { return data_[index]; }
  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  Span part(std::ptrdiff_t first, std::ptrdiff_t count) const { return {data_ + first, count}; }

 private:
  T* data_ = nullptr;
  std::ptrdiff_t size_ = 0;
};

using Indices = Span<const int>;

struct StackTop {
  char* next;
  char* end;
  std::size_t blocks;  // how many are in use
};

inline thread_local StackTop stack_top{};

constexpr std::size_t kAlignment = 32;

void* allocate_in_next_block(std::size_t bytes);

// Gives the system back what an unusually large call took. Nothing may be in use.
void trim_memory();

// At least `kAlignment` bytes past the end can be read too, so that loops need no scalar tail.
inline void* allocate_bytes(std::size_t bytes) {
  bytes = (bytes + kAlignment - 1) / kAlignment * kAlignment;
  StackTop& top = stack_top;
  if (bytes >= static_cast<std::size_t>(top.end - top.next)) return allocate_in_next_block(bytes);
  void* found = top.next;
  top.next += bytes;
  return found;
}

template <class T>
Span<T> allocate(std::ptrdiff_t count, const T& value = T()) {
  static_assert(std::is_trivially_destructible_v<T>, "the stack runs no destructors");
  T* data = static_cast<T*>(allocate_bytes(static_cast<std::size_t>(count) * sizeof(T)));
  for (std::ptrdiff_t i = 0; i < count; ++i) new (data + i) T(value);
  return {data, count};
}

// The indices below `count` for which `is_wanted` holds.
template <class Test>
Indices indices_where(int count, Test is_wanted) {
  const Span<int> found = allocate<int>(count);
  int size = 0;
  for (int i = 0; i < count; ++i) {
    if (is_wanted(i)) found[size++] = i;
  }
  return found.part(0, size);
}

// Frees whatever is allocated during its lifetime.
class Scratch {
 public:
  Scratch() : top_(stack_top) {}
  ~Scratch() { stack_top = top_; }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;

 private:
  StackTop top_;
};

}  // namespace jaxdsge
