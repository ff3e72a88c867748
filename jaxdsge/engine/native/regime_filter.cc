#include "regime_filter.h"

#include <utility>

#include "diffuse.h"
#include "kalman.h"

namespace jaxdsge {
namespace {

constexpr int kTriesFromEachStart = 10;
constexpr double kSingularGuess = 1e-13;  // a series' variance given those before it, against its own

// Where a guess leads round in circles, others are tried: slack, binding tomorrow, and binding today.
constexpr int kRestartCount = 3;
constexpr int kRestarts[kRestartCount][2] = {{0, 0}, {0, 1}, {1, 0}};

// What is known after a period. Means have a row for each of [1; delta], as in filter_problem.h.
struct Belief {
  Belief(int states, int rows, int count)
      : means(zeros(rows, states)),
        cov(zeros(states, states)),
        squares(zeros(rows, rows)),
        unknown(zeros(states, rows - 1)),
        is_revealed(allocate<bool>(rows - 1)),
        causes(zeros(1, count)) {}

  Matrix means;
  Matrix cov;
  Matrix squares;  // of the standardised forecast errors so far, under a diffuse start
  Matrix unknown;  // (state, delta): the directions that the data have yet to reveal
  Span<bool> is_revealed;
  Matrix causes;  // [1, states(-1), shocks], given this period's data
  bool is_regular = true;
};

class RegimeFilter {
 public:
  RegimeFilter(const BoundedSample& data, Span<const BoundedSample::Told> shown)
      : data_(data),
        shown_(shown),
        m_(data.series()),
        n_(data.tables.states),
        k_(data.slack.start.directions.rows()),
        all_binding_(data.tables.regimes() - 1),
        values_(data.tables.without_derivatives()),
        leads_(data.leads.without_derivatives()),
        search_(data.model),
        before_(n_, 1 + k_, data.tables.causes()),
        after_(n_, 1 + k_, data.tables.causes()) {
    const Start& start = data.slack.start;
    copy(before_.means.row_block(0, 1), start.mean.value);
    copy(before_.means.row_block(1, k_), start.directions.value);
    copy(before_.cov, start.cov.value);
    if (k_ > 0) prepare_diffuse_start();
  }

  struct Verdict {
    Status status;
    Pattern pattern;
  };

  // Periods come in order. `expected` is the pattern of the one before.
  Verdict settle(int t, Pattern expected) {
    search_.enter(data_.blocks[t]);
    // Most periods are far from any bound, and need no more than the usual step. Data that surely bind do
    // not.
    const Span<KnownRegime> known = shown_[t].known;
    KnownRegime& today = known[0];
    const bool is_given = today.given == all_binding_;
    if (today.binding == 0 || !is_given)
      update(t, {}, values_.of(data_.blocks[t], 0).value.block(0, 0, values_.causes(), m_ + n_));
    if (!is_given) {
      // Data that leave a condition exactly level lie at a bound that moves, such as another series.
      const int level = search_.level_conditions(after_.causes) & ~today.given;
      today = {today.given | level, today.binding | level};
    }
    const RegimeChoice& choice = data_.choice;
    const Pattern guess = as_known(choice.starts_slack ? Pattern() : a_period_later(expected), known);
    const bool opens_slack = t == 0 && choice.opens_slack && !choice.inverts();
    const bool is_usual =
        guess.empty() && after_.is_regular && (opens_slack || search_.stays_slack(after_.causes));
    const Verdict verdict = is_usual ? Verdict{Status::kOk, guess} : from_any_start(t, guess, known);
    std::swap(before_, after_);
    return verdict;
  }

 private:
  // A failure is that of the first start.
  Verdict from_any_start(int t, Pattern guess, KnownRegimes known) {
    const Verdict first = from_start(t, guess, known);
    if (first.status == Status::kOk) return first;
    for (int start = guess.empty() ? 1 : 0; start < kRestartCount; ++start) {
      const Pattern restart = trimmed_pattern({kRestarts[start], std::min(2, data_.model.horizon())});
      if (const Verdict other = from_start(t, as_known(restart, known), known); other.status == Status::kOk)
        return other;
    }
    // A singular guess stays, so that the series which it ties can be named.
    return {first.status, first.status == Status::kSingularForecast ? first.pattern : Pattern()};
  }

  Verdict from_start(int t, Pattern guess, KnownRegimes known) {
    Pattern tried[kTriesFromEachStart];
    for (Pattern* last = tried; last != std::end(tried); ++last) {
      *last = guess;
      {
        const Scratch scratch;
        const Outlook& outlook = search_.today(guess);
        update(t, guess, leads_.in_rule(data_.blocks[t], outlook, outlook.rule_in(values_)).value);
      }
      if (is_belied(t, guess)) break;
      if (!after_.is_regular) return {Status::kSingularForecast, guess};
      const RegimeSearch::Found found = is_undecided(t)
                                            ? RegimeSearch::Found{Status::kOk, as_known({}, known)}
                                            : search_.consistent({}, after_.causes, known);
      if (found.status != Status::kOk || is_same(found.pattern, guess)) return {found.status, guess};
      if (std::any_of(tried, last, [&](Pattern each) { return is_same(each, found.pattern); })) break;
      guess = copy_of(found.pattern);
    }
    return {Status::kUnsettledRegimes, guess};
  }

  // Whether the guess holds a series that the data show clear of its bound.
  bool is_belied(int t, Pattern guess) const {
    for (int i = 0; i < m_; ++i) {
      if (shown_[t].is_loose[i] && data_.is_pinned(t, guess, i)) return true;
    }
    return false;
  }

  // Whether the conditions depend on a level that the data have yet to reveal, and later will.
  bool is_undecided(int t) const {
    if (largest(after_.unknown) == 0) return false;
    const Scratch scratch;
    const Tables& tables = data_.model.tables;
    const Matrix forms = transposed(tables.of(data_.blocks[t], 0).value.block(1, 0, n_, tables.shown()));
    const Matrix effects = product_without_rounding(forms, after_.unknown, kCancelled);
    for (int j = 0; j < k_; ++j) {
      if (revealed_at_[j] < data_.periods() && largest(effects.col_block(j, 1)) != 0) return true;
    }
    return false;
  }

  // The Kalman step under this rule, which conditions the causes on the series too.
  void update(int t, Pattern pattern, const Matrix& rule) {
    const Scratch scratch;
    const int size = m_ + n_;
    const int unknown = rule.rows - 1;
    const Span<bool> observed = allocate<bool>(m_);
    data_.mark_informative(observed, t, pattern);
    const Matrix by_state = rule.row_block(1, n_);
    const Matrix spread = uninitialised(unknown, size);
    multiply(spread.row_block(0, n_), Matrix(), before_.cov, by_state);
    multiply(spread.row_block(n_, unknown - n_), Matrix(),
             data_.choice.active(data_.phase_at(t).shock_cov.value, observed, t).value,
             rule.row_block(1 + n_, unknown - n_));
    const Matrix joint = product(tr(rule.row_block(1, unknown)), spread);
    add(joint.block(0, 0, m_, m_), data_.phase_at(t).error_cov.value);

    // Their columns are the series, the states, and the causes but for the constant.
    const Matrix news = uninitialised(m_, size + unknown);
    const Matrix means = zeros(1 + k_, size + unknown);
    copy(news.col_block(0, size), joint.row_block(0, m_));
    transpose(news.col_block(size, unknown), spread.col_block(0, m_));
    multiply(means.col_block(0, size), Matrix(), before_.means, by_state);
    add(means.block(0, 0, 1, size), rule.row_block(0, 1));
    add(means.block(0, 0, 1, m_), data_.sample.outcomes.value.row_block(t, 1), -1);
    copy(means.col_block(size, n_), before_.means);

    const Conditioning conditioning(uninitialised(m_, news.cols));
    const Matrix errors = uninitialised(1 + k_, m_);
    condition(conditioning, news, observed);
    update_means(conditioning, means, errors);
    copy(after_.means, means.col_block(m_, n_));
    if (data_.choice.inverts() && k_ == 0 && t < data_.choice.sampled) {
      copy(after_.cov, before_.cov);
    } else {
      multiply(after_.cov, joint.block(m_, m_, n_, n_), tr(conditioning.slopes.col_block(m_, n_)),
               news.col_block(m_, n_), -1, Shape::kSymmetric);
    }
    after_.causes[0] = 1;
    copy(after_.causes.col_block(1, unknown), means.block(0, size, 1, unknown));
    if (k_ > 0) {
      multiply(after_.squares, before_.squares,
               rescaled(errors, filled(1, 1 + k_, 1), conditioning.precisions), tr(errors));
      reveal_directions(by_state, observed);
      add_product(after_.causes.col_block(1, unknown), best_delta(), means.block(1, size, k_, unknown));
    }
    after_.is_regular = true;
    for (int i = 0; i < m_; ++i) {
      if (!observed[i]) continue;
      if (!(conditioning.variances[i] > kSingularGuess * joint(i, i))) after_.is_regular = false;
      if (!(conditioning.variances[i] > 0)) std::fill_n(after_.causes.data, after_.causes.cols, kNaN);
    }
  }

  // A regime may reveal what the slack model does not, as a floor does the neutral rate.
  void reveal_directions(const Matrix& by_state, Observed observed) {
    std::copy(before_.is_revealed.begin(), before_.is_revealed.end(), after_.is_revealed.begin());
    copy(after_.unknown, before_.unknown);
    if (largest(before_.unknown) == 0) return;
    const Matrix effects = product_without_rounding(transposed(by_state), before_.unknown, kCancelled);
    for (const int j : reveal(effects, observed)) after_.is_revealed[j] = true;
    copy(after_.unknown, effects.row_block(m_, n_));
  }

  // By least squares. The part that the data have not yet revealed stays at zero.
  Matrix best_delta() const {
    const Matrix covariance =
        precision_of(after_.squares.block(1, 1, k_, k_), after_.is_revealed).matrix.value;
    return product(after_.squares.block(0, 1, 1, k_), covariance, -1);
  }

  // Beside an infinite variance a finite one changes nothing, but it keeps the forecasts regular.
  void prepare_diffuse_start() {
    const int periods = data_.periods();
    const Span<bool> observed = allocate<bool>(std::ptrdiff_t{periods} * m_);
    for (int t = 0; t < periods; ++t)
      data_.mark_informative(observed.part(std::ptrdiff_t{t} * m_, m_), t, as_known({}, shown_[t].known));
    // One for each block, and then that of the last period, which sets the variances.
    const Span<FilterPhase> phases = allocate<FilterPhase>(values_.blocks() + 1);
    for (int block = 0; block < phases.size(); ++block) {
      const Phase& own = data_.phase_at(block < values_.blocks() ? data_.last_periods[block] : periods - 1);
      const Phase values{{}, own.loading.value, own.impact.value, own.shock_cov.value, own.error_cov.value};
      phases[block] = {values.loading, values.noise_cov(), {}, {}};
    }
    const Revelation revelation =
        revelation_of({m_, n_, 0, phases, data_.blocks, observed, {}, before_.cov, before_.means, {}});
    revealed_at_ = revelation.periods;
    const Matrix directions = before_.means.row_block(1, k_);
    transpose(before_.unknown, directions);
    add_product(before_.cov, tr(directions), rescaled(directions, revelation.variances, filled(1, n_, 1)));
  }

  const BoundedSample& data_;
  Span<const BoundedSample::Told> shown_;
  int m_;
  int n_;
  int k_;
  int all_binding_;  // as a regime
  Tables values_;
  SeriesLeads leads_;
  RegimeSearch search_;
  Belief before_;
  Belief after_;
  Indices revealed_at_;
};

Pattern pattern_of_durations(Indices durations, int horizon) {
  const int longest = *std::max_element(durations.begin(), durations.end());
  const Span<int> found = allocate<int>(std::clamp(longest, 0, horizon), 0);
  for (int t = 0; t < found.size(); ++t) {
    for (int c = 0; c < durations.size(); ++c) found[t] |= (t < durations[c] ? 1 : 0) << c;
  }
  return found;
}

}  // namespace

Regimes filtered_regimes(const BoundedSample& data) {
  const Span<Pattern> patterns = allocate<Pattern>(data.periods());
  const auto [shown, status, row] = data.read_bounds();
  const Indices durations = data.choice.durations;
  const int count = data.model.count();
  for (int t = 0; t < durations.size() / count; ++t)
    patterns[t] =
        pattern_of_durations(durations.part(std::ptrdiff_t{t} * count, count), data.model.horizon());
  if (status != Status::kOk || !durations.empty()) return {patterns, status, row};

  RegimeFilter filter(data, shown);
  for (int t = 0; t < patterns.size(); ++t) {
    const RegimeFilter::Verdict verdict = filter.settle(t, t == 0 ? Pattern() : patterns[t - 1]);
    patterns[t] = verdict.pattern;
    if (verdict.status != Status::kOk) return {patterns, verdict.status, t};
  }
  return {patterns};
}

}  // namespace jaxdsge
