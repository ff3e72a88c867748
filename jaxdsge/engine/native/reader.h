// Descriptions that come from Python as one vector of integers. Each is checked as it is read.
#pragma once

#include <stdexcept>
#include <string>

#include "memory.h"

namespace jaxdsge {

inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("the engine was given ") + what);
}

inline void require_below(Indices indices, int end) {
  bool are_inside = true;
  for (const int index : indices) are_inside &= index >= 0 && index < end;
  require(are_inside, "an index out of range");
}

class Reader {
 public:
  explicit Reader(Indices numbers) : rest_(numbers) {}

  // A number from 0 up to, but without, `end`.
  int below(int end) {
    const Indices one = take(1);
    require_below(one, end);
    return one[0];
  }
  int count() { return below(kMostCount); }
  bool flag() { return below(2) == 1; }

  // The number of records that follow, each of which takes at least one integer.
  int records() { return below(rest_.size()); }

  // A list is its length and then its entries.
  Indices list() { return take(count()); }
  Indices list_below(int end) {
    const Indices found = list();
    require_below(found, end);
    return found;
  }

  bool is_finished() const { return rest_.empty(); }

 private:
  static constexpr int kMostCount = 1 << 28;  // so that a sum of a few counts is still an int

  Indices take(int count) {
    require(count <= rest_.size(), "a description that ends too soon");
    const Indices found = rest_.part(0, count);
    rest_ = rest_.part(count, rest_.size() - count);
    return found;
  }

  Indices rest_;
};

}  // namespace jaxdsge
