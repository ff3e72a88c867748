// The sequence of regimes that agents can expect without being proved wrong (Guerrieri and Iacoviello 2015).
//
// A guess gives a path, and the conditions along that path give the next guess. The guesses and the verdicts
// are those of `jaxdsge.solvers.regimes`.
#pragma once

#include <optional>

#include "conditions.h"
#include "foresight.h"
#include "status.h"

namespace jaxdsge {

// Its tables show the watched forms.
struct Piecewise {
  Tables tables;
  Span<const Conditions> conditions;  // by block

  int count() const { return conditions[0].constraints().count; }
  int horizon() const { return conditions[0].constraints().horizon; }
};

// The constraints whose state in a period is given, and those of them that bind, each as a regime.
struct KnownRegime {
  int given = 0;
  int binding = 0;
};

using KnownRegimes = Span<const KnownRegime>;  // from today on

Pattern as_known(Pattern pattern, KnownRegimes known);

// The pattern that was expected in each period; and the row of any failure, after which nothing binds.
struct Regimes {
  Span<Pattern> patterns;
  Status status = Status::kOk;
  int row = -1;
};

// The forms in the periods after the last spell, in a block that lasts. They are linear in [1, states] at its
// end.
class SlackPath {
 public:
  SlackPath(const Piecewise& model, int block);

  // Writes those of at most this many periods, one after another, and returns how many it wrote. It stops
  // where no later period can bind. `forms` must have room for one more vector.
  int write(double* forms, const double* states, int periods) const;

 private:
  const Conditions& conditions_;
  int forms_;
  Matrix path_;
  // For each stretch of periods, the largest constants and absolute slopes from then on. It has no data if
  // they bound nothing.
  Matrix envelope_;
};

// Causes are a row, [1, states(-1), shocks].
class RegimeSearch {
 public:
  explicit RegimeSearch(const Piecewise& model);

  // Sets today's block, for all the questions that follow.
  void enter(int block) { block_ = block; }

  const Outlook& today(Pattern pattern) { return foresight_.today(block_, pattern); }

  // The pattern and the states last until the next question.
  struct Found {
    Status status;
    Pattern pattern{};
    Matrix states{};  // today's
  };

  // The pattern that its own path bears out, sought from `guess`.
  Found consistent(Pattern guess, const Matrix& causes, KnownRegimes known);

  // Whether nothing binds, today or later.
  bool stays_slack(const Matrix& causes);

  // As a regime, the constraints that are on the point of binding today if nothing binds.
  int level_conditions(const Matrix& causes) const;

 private:
  // Sets the forms and today's states. Returns the number of periods after which nothing can bind.
  int follow(Pattern pattern, const Matrix& causes);
  Pattern revised(Pattern pattern, int reach, bool is_wary) const;
  // Whether today depends on the last period of the pattern that was followed.
  bool feels_the_horizon(Pattern pattern);
  double* forms_at(int period) const { return &forms_[period * model_.tables.shown()]; }

  const Piecewise& model_;
  Foresight foresight_;
  Span<std::optional<SlackPath>> slack_;  // by block
  int block_ = 0;
  Matrix forms_;
  Matrix moved_;  // forms and states: today's, and those of two later periods in turn
  Span<int> found_;
};

// For `shocks`, a row for each period, that are each a surprise; and each period's block.
Regimes regimes_along(const Piecewise& model, Indices blocks, const Matrix& initial, const Matrix& shocks);

}  // namespace jaxdsge
