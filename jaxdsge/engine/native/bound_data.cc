#include "bound_data.h"

namespace jaxdsge {
namespace {

constexpr double kPinned = 1e-9;                     // of a series' response where nothing binds
constexpr double kBoundBands[] = {0.01, 0.03, 0.1};  // beside a bound, in the series' standard deviations

Tables showing_series(const Tables& own, Span<const Variable> added, const Phase& slack) {
  const int m = added[0].cols();
  const Variable usual = stacked({slack.constant.col_block(0, m), transposed(slack.loading.row_block(0, m)),
                                  transposed(slack.impact.row_block(0, m)), zeros(own.leads, m)});
  const Tables found{allocate<Variable>(added.size()), own.states, own.leads};
  for (int r = 0; r < added.size(); ++r) {
    found.by_regime[r] =
        side_by_side({added[r] + usual, own.by_regime[r].col_block(own.shown(), own.states + own.leads)});
  }
  return found;
}

// Raises `crowded` to the clearance of values that pile up beside a bound, as if it lay there. A value is at
// the bound up to a clearance of `tie`, and NaN if it tells nothing.
void mark_crowded(Span<double> crowded, Span<const double> clearances, double tie) {
  double seen = 0;
  double sum = 0;
  double squares = 0;
  int at_bound = 0;
  for (const double each : clearances) {
    if (std::isnan(each)) continue;
    seen += 1;
    sum += each;
    at_bound += each <= tie ? 1 : 0;
  }
  for (const double each : clearances) {
    if (!std::isnan(each)) squares += (each - sum / seen) * (each - sum / seen);
  }
  for (const double band : kBoundBands) {
    const double width = band * std::sqrt(squares / seen);
    const auto is_near = [=](double each) { return each < width && !(each <= tie); };
    const auto count = static_cast<double>(std::count_if(clearances.begin(), clearances.end(), is_near));
    // A band holds most of a normal series where the density is 0.4 for each standard deviation.
    const double usual = 0.4 * band * seen;
    if (count <= usual + 4 * std::sqrt(usual) + 2 || count <= at_bound) continue;
    for (int t = 0; t < clearances.size(); ++t) {
      if (is_near(clearances[t])) crowded[t] = std::max(crowded[t], clearances[t]);
    }
  }
}

}  // namespace

Variable RegimeChoice::active(const Variable& shock_cov, Observed observed) const {
  if (!inverts()) return shock_cov;
  const Matrix is_on = zeros(1, shock_cov.rows());
  for (int i = 0; i < observed.size(); ++i) {
    if (observed[i]) is_on[partners[i]] = 1;
  }
  return rescaled(shock_cov, is_on, is_on);
}

BoundedSample::BoundedSample(const Piecewise& piecewise, Span<const Variable> added,
                             const LinearSystem& slack_system, const Sample& data,
                             const RegimeChoice& regime_choice)
    : model(piecewise),
      slack(slack_system),
      sample(data),
      choice(regime_choice),
      tables(showing_series(model.tables, added, slack.phases[0])),
      is_held_(allocate<bool>(std::ptrdiff_t{added.size()} * series())) {
  for (int r = 0; r < added.size(); ++r) {
    for (int i = 0; i < series(); ++i) is_held_[r * series() + i] = response(r, i) < kPinned * response(0, i);
  }
}

double BoundedSample::response(int regime, int i) const {
  const Matrix table = tables.by_regime[regime].value;
  return largest(table.block(1, i, table.rows - 1, 1));
}

void BoundedSample::mark_informative(Span<bool> out, int t, int regime) const {
  for (int i = 0; i < series(); ++i) out[i] = sample.observed[t * series() + i] && !is_pinned(t, regime, i);
}

BoundedSample::Reading BoundedSample::read_bounds() const {
  const Span<KnownToday> known = allocate<KnownToday>(periods());
  const Scratch scratch;
  const Matrix usual = tables.by_regime[0].value;
  const Matrix gaps = model.tables.by_regime[0].value;
  const int sampled = std::min(choice.sampled, periods());
  const Span<double> clearances = allocate<double>(periods());
  const Span<double> crowded = allocate<double>(periods(), 0.0);
  int beyond = periods();
  for (int c = 0; c < model.count(); ++c) {
    const int alone = 1 << c;
    for (int i = 0; i < series(); ++i) {
      if (!is_held_[alone * series() + i]) continue;
      const double bound = tables.by_regime[alone].value(0, i);
      const double distance = bound - usual(0, i);
      // A unit root may leave the point of rest on either side of the bound. The condition then tells which.
      const double towards =
          gaps(0, c) < 0 ? distance
                         : dot(gaps.block(1, c, gaps.rows - 1, 1), usual.block(1, i, usual.rows - 1, 1));
      const double side = towards > 0 ? 1 : towards < 0 ? -1 : towards;
      const double tie = kPinned * (std::abs(distance) + response(0, i));
      for (int t = 0; t < periods(); ++t) {
        const bool tells = sample.observed[t * series() + i] && is_pinned(t, alone, i);
        const double clearance = clearances[t] = tells ? (bound - sample.outcomes.value(t, i)) * side : kNaN;
        if (tells) known[t].given |= alone;
        if (clearance <= tie + (t < sampled ? choice.rounding[i] : 0)) known[t].binding |= alone;
        if (t >= sampled && clearance < -tie) beyond = std::min(beyond, t);
      }
      if (choice.durations.empty())
        mark_crowded(crowded, clearances.part(0, sampled), tie + choice.rounding[i]);
    }
  }
  if (beyond < periods()) return {known, Status::kBeyondBound, beyond};
  const double* const most = std::max_element(crowded.begin(), crowded.end());
  if (*most > 0) return {known, Status::kNearBound, static_cast<int>(most - crowded.begin())};
  return {known, Status::kOk, -1};
}

}  // namespace jaxdsge
