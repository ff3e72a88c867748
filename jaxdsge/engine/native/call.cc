#include "call.h"

#include <algorithm>
#include <climits>

#include "adjoint.h"
#include "reader.h"
#include "routines.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace jaxdsge {
namespace {

template <class T>
Shaped<T> take(Span<const Array>& arrays, Array::Type type, Indices shape) {
  require(!arrays.empty(), "too few arrays");
  const Array& array = arrays[0];
  arrays = arrays.part(1, arrays.size() - 1);
  require(array.type == type && array.axes == shape.size(), "an array of the wrong type or number of axes");
  Shaped<T> found{};
  std::int64_t size = 1;
  for (int axis = 0; axis < shape.size(); ++axis) {
    const std::int64_t length = array.shape[axis];
    require(length >= 0 && (shape[axis] == kAnySize || length == shape[axis]), "an array of the wrong shape");
    require(length < INT_MAX / 8 && (size *= length) < INT_MAX, "too large an array");
    found.shape[axis] = static_cast<int>(length);
  }
  found.entries = {static_cast<T*>(array.data), size};
  return found;
}

Indices as_indices(const std::initializer_list<int>& shape) {
  return {shape.begin(), static_cast<std::ptrdiff_t>(shape.size())};
}

// Numbers too small for full precision count as zero, as they do on XLA's threads. So a direct call gives the
// same result as one from there, and powers that die out do not slow the processor.
class WithoutSubnormals {
 public:
  WithoutSubnormals() : before_(mode()) { set_mode(before_ | kFlush); }
  ~WithoutSubnormals() { set_mode(before_); }
  WithoutSubnormals(const WithoutSubnormals&) = delete;
  WithoutSubnormals& operator=(const WithoutSubnormals&) = delete;

 private:
#if defined(__x86_64__)
  static constexpr std::uint64_t kFlush = 0x8040;
  static std::uint64_t mode() { return _mm_getcsr(); }
  static void set_mode(std::uint64_t bits) { _mm_setcsr(static_cast<unsigned>(bits)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t kFlush = 1 << 24;
  static std::uint64_t mode() {
    std::uint64_t bits = 0;
    __asm__ volatile("mrs %0, fpcr" : "=r"(bits));
    return bits;
  }
  static void set_mode(std::uint64_t bits) { __asm__ volatile("msr fpcr, %0" : : "r"(bits) : "memory"); }
#else
  static constexpr std::uint64_t kFlush = 0;
  static std::uint64_t mode() { return 0; }
  static void set_mode(std::uint64_t) {}
#endif

  std::uint64_t before_;
};

// However a call ends, its thread is left as it was.
class CleanUp {
 public:
  CleanUp() = default;
  ~CleanUp() {
    last_step = nullptr;
    stack_top = {};
    trim_memory();
  }
  CleanUp(const CleanUp&) = delete;
  CleanUp& operator=(const CleanUp&) = delete;
};

}  // namespace

Shaped<const double> Call::numbers(std::initializer_list<int> shape) {
  return take<const double>(arguments_, Array::kFloat64, as_indices(shape));
}

Shaped<const int> Call::integers(std::initializer_list<int> shape) {
  return take<const int>(arguments_, Array::kInt32, as_indices(shape));
}

Matrix Call::matrix(int rows, int cols) {
  const Shaped<const double> given = numbers({rows, cols});
  return read_matrix(given.data(), given.shape[0], given.shape[1]);
}

Matrix Call::square() {
  const Matrix found = matrix(kAnySize, kAnySize);
  require(found.rows == found.cols, "a matrix that is not square");
  return found;
}

Matrix Call::row(int size) {
  const Shaped<const double> given = numbers({size});
  return read_matrix(given.data(), 1, given.shape[0]);
}

Span<double> Call::unfilled_result(std::initializer_list<int> shape) {
  return take<double>(results_, Array::kFloat64, as_indices(shape)).entries;
}

Span<double> Call::result(std::initializer_list<int> shape) {
  const Span<double> found = unfilled_result(shape);
  std::fill(found.begin(), found.end(), 0.0);
  return found;
}

Span<int> Call::integer_result(std::initializer_list<int> shape) {
  const Span<int> found = take<int>(results_, Array::kInt32, as_indices(shape)).entries;
  std::fill(found.begin(), found.end(), 0);
  return found;
}

double* Call::gradient_of(const Shaped<const double>& argument, int axes) {
  if (results_.empty()) return nullptr;
  const Span<double> found = take<double>(results_, Array::kFloat64, {argument.shape, axes}).entries;
  std::fill(found.begin(), found.end(), 0.0);
  return found.begin();
}

void run_routine(std::string_view name, Span<const Array> arguments, Span<const Array> results) {
  const auto* const routine = std::find_if(std::begin(kRoutines), std::end(kRoutines),
                                           [=](const Routine& each) { return each.name == name; });
  require(routine != std::end(kRoutines), "the name of no routine");
  const WithoutSubnormals mode;
  const CleanUp clean_up;
  Call call(arguments, results);
  routine->run(call);
  require(call.is_finished(), "too many arrays");
}

}  // namespace jaxdsge
