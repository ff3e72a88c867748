#include "regime_search.h"

#include <utility>

#include "affine.h"

namespace jaxdsge {
namespace {

constexpr int kMostGuesses = 200;
constexpr int kBoldGuesses = 30;  // after which, as after a cycle, each guess ends a spell by one period only
constexpr int kStretch = 12;      // periods of the slack path that are computed at a time
// The share of today's news that the horizon's last period may make; and of a response, what is rounding.
constexpr double kFromTheEnd = 1e-8;
constexpr double kTraceOfNews = 1e-12;

bool are_finite(const double* values, int count) {
  return std::all_of(values, values + count, [](double value) { return std::isfinite(value); });
}

Matrix envelope_of(const Matrix& path, int forms) {
  const int periods = path.cols / forms;
  const Matrix found = uninitialised(path.rows, (periods + kStretch - 1) / kStretch * forms);
  for (int i = 0; i < path.rows; ++i) {
    for (int f = 0; f < forms; ++f) {
      double most = -kInfinity;
      for (int t = periods - 1; t >= 0; --t) {
        const double entry = path(i, t * forms + f);
        most = std::max(most, i == 0 ? entry : std::abs(entry));
        if (t % kStretch == 0) found(i, t / kStretch * forms + f) = most;
      }
    }
  }
  return found;
}

}  // namespace

Pattern as_known(Pattern pattern, KnownRegimes known) {
  const auto regime = [=](int t) { return (regime_at(pattern, t) & ~known[t].given) | known[t].binding; };
  int agreed = 0;
  while (agreed < known.size() && regime(agreed) == regime_at(pattern, agreed)) ++agreed;
  if (agreed == known.size()) return pattern;
  const Span<int> found = allocate<int>(std::max(pattern.size(), known.size()));
  std::copy(pattern.begin(), pattern.end(), found.begin());
  for (int t = agreed; t < known.size(); ++t) found[t] = regime(t);
  return trimmed_pattern(found);
}

// Each pass doubles the path.
SlackPath::SlackPath(const Piecewise& model, int block)
    : conditions_(model.conditions[block]),
      forms_(model.tables.shown()),
      path_(uninitialised(1 + model.tables.states, model.horizon() * forms_)) {
  const Matrix table = model.tables.of(block, 0).value.row_block(0, path_.rows);
  Matrix power = identity(path_.rows);
  copy(power.col_block(1, path_.rows - 1), table.col_block(forms_, path_.rows - 1));
  copy(path_.col_block(0, forms_), table.col_block(0, forms_));
  for (int done = forms_; done < path_.cols; done *= 2) {
    const int more = std::min(done, path_.cols - done);
    multiply(path_.col_block(done, more), Matrix(), power, path_.col_block(0, more));
    if (2 * done < path_.cols) power = product(power, power);
  }
  if (conditions_.is_linear() && is_finite(path_)) envelope_ = envelope_of(path_, forms_);
}

int SlackPath::write(double* forms, const double* states, int periods) const {
  const Scratch scratch;
  const Matrix sizes = uninitialised(1, path_.rows - 1);
  const Matrix most = uninitialised(1, forms_);
  for (int i = 0; i < sizes.cols; ++i) sizes[i] = std::abs(states[i]);
  const auto is_clear_from = [&](int period) {
    if (envelope_.data == nullptr) return false;
    affine(most.data, sizes.data, envelope_.col_block(period / kStretch * forms_, forms_));
    return conditions_.binding(most.data) == 0 && are_finite(most.data, forms_);
  };
  int done = 0;
  while (done < periods && !is_clear_from(done)) {
    const int more = std::min(kStretch, periods - done);
    affine(forms + std::ptrdiff_t{done} * forms_, states, path_.col_block(done * forms_, more * forms_));
    done += more;
  }
  return done;
}

RegimeSearch::RegimeSearch(const Piecewise& model)
    : model_(model),
      foresight_(model.tables, model.horizon(), Foresight::kRecent),
      slack_(allocate<std::optional<SlackPath>>(model.tables.blocks())),
      forms_(zeros(1, model.horizon() * model.tables.shown() + kWidth)),
      moved_(zeros(3, model.tables.shown() + model.tables.states)),
      found_(allocate<int>(model.horizon())) {
  for (int block = 0; block < slack_.size(); ++block) {
    if (model.tables.ends[block] == block) slack_[block].emplace(model, block);
  }
}

int RegimeSearch::follow(Pattern pattern, const Matrix& causes) {
  const Tables& tables = model_.tables;
  const int forms = tables.shown();
  const int length = std::max(pattern.size(), 1);
  const int end = tables.ends[block_];
  const int reach = std::max(length, std::min(end - block_, model_.horizon()));
  const Outlook* outlook = &today(pattern);
  const double* given = &causes[1];
  for (int t = 0; t < reach; ++t) {
    const Matrix& rule =
        t < length ? std::exchange(outlook, outlook->later)->rule.value : tables.of(block_ + t, 0).value;
    double* const moved = moved_.row(t == 0 ? 0 : 1 + t % 2);
    // Periods to come are expected to have no shocks.
    affine(moved, given, rule.block(0, 0, t == 0 ? causes.cols : 1 + tables.states, moved_.cols));
    for (int f = 0; f < forms; f += kWidth) store(forms_at(t) + f, load(moved + f));
    given = moved + forms;
  }
  return reach + slack_[end]->write(forms_at(reach), given, model_.horizon() - reach);
}

// A wary guess releases each constraint in the last such period alone.
Pattern RegimeSearch::revised(Pattern pattern, int reach, bool is_wary) const {
  const Span<int> found = allocate<int>(reach);
  const Conditions* const first = &model_.conditions[block_];
  const int waiting = model_.tables.ends[block_] - block_;
  const int count = model_.tables.shown();
  int released_later = 0;
  for (int t = reach - 1; t >= 0; --t) {
    const Conditions& conditions = first[std::min(t, waiting)];
    double* const forms = forms_.data + std::ptrdiff_t{t} * count;
    conditions.complete(forms);
    const int binding = regime_at(pattern, t);
    const int released = binding == 0 ? 0 : binding & conditions.relaxing(forms) & ~released_later;
    if (is_wary) released_later |= released;
    found[t] = (binding | conditions.binding(forms)) & ~released;
  }
  return trimmed_pattern(found);
}

bool RegimeSearch::feels_the_horizon(Pattern pattern) {
  const Scratch scratch;
  const Tables& tables = model_.tables;
  const int n = tables.states;
  const Matrix known = filled(1, 1 + n, 1);
  copy(known.col_block(1, n), moved_.block(0, tables.shown(), 1, n));
  const Matrix ahead = clone(today(pattern).later->ahead.value);
  const Matrix terms = product(absolute(known), absolute(ahead));
  add(ahead, today(trimmed_pattern(pattern.part(0, pattern.size() - 1))).later->ahead.value, -1);
  const Matrix change = product(known, ahead);
  const Matrix responses =
      tables.of(block_, 0).value.block(1 + n, tables.shown() + n, tables.causes() - 1 - n, tables.leads);
  for (int j = 0; j < tables.leads; ++j) {
    const double negligible = kFromTheEnd * terms[j] + kTraceOfNews * largest(responses.col_block(j, 1));
    if (!(std::abs(change[j]) <= negligible)) return true;
  }
  return false;
}

RegimeSearch::Found RegimeSearch::consistent(Pattern guess, const Matrix& causes, KnownRegimes known) {
  const Scratch scratch;
  Pattern pattern = as_known(guess, known);
  Pattern earlier = pattern;  // a guess whose return would show a cycle (Brent's method)
  bool is_wary = false;
  for (int age = 1;; ++age) {  // of guesses in this manner
    const int reach = follow(pattern, causes);
    if (!is_finite(forms_.col_block(0, reach * model_.tables.shown()))) return {Status::kNoConsistentRegimes};
    const Pattern next = as_known(revised(pattern, reach, is_wary), known);
    if (pattern.size() == model_.horizon() && next.size() == pattern.size() && feels_the_horizon(pattern))
      return {Status::kEndlessSpell};
    if (is_same(next, pattern)) {
      std::copy(next.begin(), next.end(), found_.begin());
      return {Status::kOk, found_.part(0, next.size()),
              moved_.block(0, model_.tables.shown(), 1, model_.tables.states)};
    }
    const bool repeats = is_same(next, earlier);
    if (repeats && is_wary) return {Status::kRegimeCycle};
    if (age >= kMostGuesses) return {Status::kNoConsistentRegimes};
    if (!is_wary && (repeats || age >= kBoldGuesses)) {
      is_wary = true;
      age = 1;
    }
    if ((age & (age - 1)) == 0) earlier = next;
    pattern = next;
  }
}

bool RegimeSearch::stays_slack(const Matrix& causes) {
  const Scratch scratch;
  return is_finite(causes) && revised({}, follow({}, causes), false).empty();
}

int RegimeSearch::level_conditions(const Matrix& causes) const {
  const Scratch scratch;
  const Matrix table = model_.tables.of(block_, 0).value.block(0, 0, causes.cols, model_.tables.shown());
  const Matrix gaps = uninitialised(1, table.cols);
  affine(gaps.data, &causes[1], table);
  model_.conditions[block_].complete(gaps.data);
  int found = 0;
  for (int i = 0; i < model_.count(); ++i) {
    double terms = 0;
    for (int j = 0; j < causes.cols; ++j) terms += std::abs(causes[j] * table(j, i));
    if (std::abs(gaps[i]) < Conditions::kTie * terms) found |= 1 << i;
  }
  return found;
}

Regimes regimes_along(const Piecewise& model, Indices blocks, const Matrix& initial, const Matrix& shocks) {
  const Span<Pattern> patterns = allocate<Pattern>(shocks.rows);
  RegimeSearch search(model);
  const Matrix causes = filled(1, model.tables.causes(), 1);
  const Matrix states = causes.col_block(1, initial.cols);
  copy(states, initial);
  for (int t = 0; t < shocks.rows; ++t) {
    copy(causes.col_block(1 + states.cols, shocks.cols), shocks.row_block(t, 1));
    search.enter(blocks[t]);
    const auto found = search.consistent(t == 0 ? Pattern() : a_period_later(patterns[t - 1]), causes, {});
    if (found.status != Status::kOk) return {patterns, found.status, t};
    patterns[t] = copy_of(found.pattern);
    copy(states, found.states);
  }
  return {patterns};
}

}  // namespace jaxdsge
