// The backward recursion for regimes that agents foresee, as in `jaxdsge.solvers.foresight`.
//
// A regime's table has a row for each cause, [1, states(-1), shocks], and then for the news: how far the
// leading variables are expected to lie from the stable solution's. Its last columns are the states, and how
// far the leading variables do lie from what that solution expected. With the `ahead` of the period after,
//
//     news = [1, states] ahead,    [..., states, distances] = [causes, news] table,
//
// which gives the news from the causes, and the distances from [1, states(-1)]: this period's `ahead`.
#pragma once

#include <algorithm>

#include "adjoint.h"
#include "reader.h"

namespace jaxdsge {

// The regime expected in each period from today on, up to the last in which anything binds. A regime has a
// bit for each constraint.
using Pattern = Indices;

Pattern trimmed_pattern(Indices regimes);
Pattern copy_of(Pattern pattern);
inline int regime_at(Pattern pattern, int period) { return period < pattern.size() ? pattern[period] : 0; }
inline bool is_same(Pattern a, Pattern b) { return std::equal(a.begin(), a.end(), b.begin(), b.end()); }
inline Pattern a_period_later(Pattern pattern) {
  return pattern.empty() ? pattern : pattern.part(1, pattern.size() - 1);
}

// Each law of motion of the slack model is a block, with a table for each regime. After block b agents expect
// b + 1, b + 2 and so on up to `ends[b]`, which lasts. A block's stable solution is the next one's law.
struct Tables {
  Span<Variable> by_regime;  // block after block
  int states;
  int leads;
  Indices ends;

  int blocks() const { return ends.size(); }
  int regimes() const { return blocks() == 1 ? by_regime.size() : by_regime.size() / blocks(); }
  int index(int block, int regime) const { return block * regimes() + regime; }
  const Variable& of(int block, int regime) const { return by_regime[index(block, regime)]; }
  int block_after(int block, int periods) const { return std::min(block + periods, ends[block]); }
  int causes() const { return by_regime[0].rows() - leads; }
  // The columns before the states.
  int shown() const { return by_regime[0].cols() - states - leads; }
  Tables without_derivatives() const;
  Tables showing_nothing() const;
};

// Each block's end, as `Tables` has them.
Indices read_ends(Reader& reader);

// A period with this table, and all that is foreseen after it.
struct Outlook {
  int table;
  int number;  // in the order in which they were found
  // Each has a row for each cause, but `ahead` only for [1, states(-1)].
  Variable news;
  Variable rule;  // the shown columns and the states
  Variable ahead;
  const Outlook* later;

  // Whether nothing binds after it.
  bool is_last() const { return later->later == nullptr; }

  // The rule of tables that show something else.
  Variable rule_in(const Tables& tables) const;
};

// Most patterns end alike. So outlooks are kept in a tree that grows from the end of all changes, and each is
// computed once, however many guesses and periods share it.
class Foresight {
 public:
  // kAll keeps derivatives too, and takes memory as it goes, so it must not be asked within a `Scratch`.
  // kRecent has a fixed room, and an outlook lasts only until the next question.
  enum Keeping { kAll, kRecent };

  Foresight(const Tables& tables, int horizon, Keeping keeping);

  const Outlook& today(int block, Pattern pattern);

 private:
  struct Node : Outlook {
    Node* first_earlier;
    Node* sibling;
  };

  Node* earlier(Node* later, int index);

  Tables tables_;
  Node* end_;
  int count_ = 0;
  int room_ = 0;
  Node* nodes_ = nullptr;
  Matrix news_;
  Matrix rules_;
};

}  // namespace jaxdsge
