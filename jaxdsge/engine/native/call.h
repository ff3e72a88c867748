// One call of one of the engine's routines, whose arrays are checked as they are taken.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string_view>

#include "matrix.h"

namespace jaxdsge {

constexpr int kMostAxes = 3;

// The caller's memory, by rows. `jaxdsge.engine.library` lays it out alike.
struct Array {
  enum Type : std::int64_t { kFloat64, kInt32 };

  void* data;
  std::int64_t type;
  std::int64_t axes;
  std::int64_t shape[kMostAxes];
};

constexpr int kAnySize = -1;

template <class T>
struct Shaped {
  Span<T> entries;
  int shape[kMostAxes];

  T* data() const { return entries.begin(); }
};

class Call {
 public:
  Call(Span<const Array> arguments, Span<const Array> results) : arguments_(arguments), results_(results) {}

  // Each takes the next argument, which must have this shape.
  Shaped<const double> numbers(std::initializer_list<int> shape);
  Shaped<const int> integers(std::initializer_list<int> shape);
  Indices description() { return integers({kAnySize}).entries; }
  Matrix matrix(int rows, int cols);
  Matrix square();
  Matrix row(int size);

  // Each takes the next result, and fills it with zeros.
  Span<double> result(std::initializer_list<int> shape);
  Span<int> integer_result(std::initializer_list<int> shape);
  int& integer_result() { return integer_result({})[0]; }
  // The next result as it is, for a large one whose every entry will be written.
  Span<double> unfilled_result(std::initializer_list<int> shape);
  void give(const Matrix& matrix) { write_matrix(result({matrix.rows, matrix.cols}).begin(), matrix); }
  void give_row(const Matrix& row) { write_matrix(result({row.cols}).begin(), row); }

  // Gradients are computed only for a caller that has room for them.
  // The next result, of the shape of `argument`; null if there is none.
  double* gradient_of(const Shaped<const double>& argument, int axes);

  bool is_finished() const { return arguments_.empty() && results_.empty(); }

 private:
  Span<const Array> arguments_;
  Span<const Array> results_;
};

// Throws std::invalid_argument for an unknown name, or arrays that do not fit it.
void run_routine(std::string_view name, Span<const Array> arguments, Span<const Array> results);

}  // namespace jaxdsge
