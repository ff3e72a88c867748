#include "bound_data.h"

namespace jaxdsge {
namespace {

constexpr double kPinned = 1e-9;                     // of a series' response where nothing binds
constexpr double kAtBound = 1e-7;                    // of what typical shocks do to it there
constexpr double kBoundBands[] = {0.01, 0.03, 0.1};  // beside a bound, in the series' standard deviations

Indices last_periods_of(Indices blocks, int count) {
  const Span<int> found = allocate<int>(count, blocks.size() - 1);
  for (int t = 0; t < blocks.size(); ++t) found[blocks[t]] = t;
  return found;
}

// What shocks of one standard deviation, at its largest, do to a series. `impacts` is a column.
double spread_of(const BoundedSample& data, Matrix impacts) {
  double spread = 0;
  for (int k = 0; k < data.phase_at(0).shock_cov.rows(); ++k) {
    double variance = 0;
    for (int t = 0; t < data.periods(); ++t)
      variance = std::max(variance, data.phase_at(t).shock_cov.value(k, k));
    spread += std::abs(impacts(k, 0)) * std::sqrt(variance);
  }
  return spread;
}

Tables showing_series(const BoundedSample& data, Span<const Variable> added) {
  const Tables& own = data.model.tables;
  const int m = added[0].cols();
  const Tables found{allocate<Variable>(added.size()), own.states, own.leads, own.ends};
  for (int block = 0; block < own.blocks(); ++block) {
    const Phase& slack = data.phase_at(data.last_periods[block]);
    const Variable usual = stacked({slack.constant.col_block(0, m), transposed(slack.loading.row_block(0, m)),
                                    transposed(slack.impact.row_block(0, m)), zeros(own.leads, m)});
    for (int r = own.index(block, 0); r < own.index(block + 1, 0); ++r) {
      found.by_regime[r] =
          side_by_side({added[r] + usual, own.by_regime[r].col_block(own.shown(), own.states + own.leads)});
    }
  }
  return found;
}

// Raises `crowded` to the clearance of values that pile up beside a bound, as if it lay there. A clearance is
// NaN if the value tells nothing.
void mark_crowded(Span<double> crowded, Span<const double> clearances, Span<const bool> is_at_bound) {
  double seen = 0;
  double sum = 0;
  double squares = 0;
  const auto at_bound = static_cast<double>(std::count(is_at_bound.begin(), is_at_bound.end(), true));
  for (const double each : clearances) {
    if (std::isnan(each)) continue;
    seen += 1;
    sum += each;
  }
  for (const double each : clearances) {
    if (!std::isnan(each)) squares += (each - sum / seen) * (each - sum / seen);
  }
  for (const double band : kBoundBands) {
    const double width = band * std::sqrt(squares / seen);
    const auto is_near = [=](int t) { return clearances[t] < width && !is_at_bound[t]; };
    double count = 0;
    for (int t = 0; t < clearances.size(); ++t) count += is_near(t) ? 1 : 0;
    // A band holds most of a normal series where the density is 0.4 for each standard deviation.
    const double usual = 0.4 * band * seen;
    if (count <= usual + 4 * std::sqrt(usual) + 2 || count <= at_bound) continue;
    for (int t = 0; t < clearances.size(); ++t) {
      if (is_near(t)) crowded[t] = std::max(crowded[t], clearances[t]);
    }
  }
}

void mark_known(Span<KnownRegime> known, Indices periods, KnownRegime told) {
  for (const int period : periods) {
    if (period >= known.size()) return;
    known[period].given |= told.given;
    known[period].binding |= told.binding;
  }
}

}  // namespace

Variable RegimeChoice::active(const Variable& shock_cov, Observed observed, int t) const {
  if (!inverts() || t >= sampled) return shock_cov;
  const Matrix is_on = zeros(1, shock_cov.rows());
  for (int i = 0; i < observed.size(); ++i) {
    if (observed[i]) is_on[partners[i]] = 1;
  }
  return rescaled(shock_cov, is_on, is_on);
}

BoundedSample::BoundedSample(const Piecewise& piecewise, Span<const Variable> added,
                             const SeriesLeads& series_leads, const LinearSystem& slack_system,
                             const Sample& data, Indices by_period, const RegimeChoice& regime_choice)
    : model(piecewise),
      leads(series_leads),
      slack(slack_system),
      sample(data),
      blocks(by_period),
      choice(regime_choice),
      last_periods(last_periods_of(blocks, model.tables.blocks())),
      tables(showing_series(*this, added)),
      regimes_(tables.regimes()),
      reach_(1 + leads.periods()),
      totals_(allocate<Matrix>(added.size())),
      responses_(zeros(tables.blocks(), series())),
      moves_(allocate<bool>(std::ptrdiff_t{added.size()} * reach_ * series())) {
  for (int block = 0; block < tables.blocks(); ++block) find_held_parts(block);
}

void BoundedSample::find_held_parts(int block) {
  const int m = series();
  const int n = tables.states;
  const Matrix terms = reach_ > 1 ? leads.usual(block).value : Matrix();
  for (int r = 0; r < regimes_; ++r) {
    const Matrix table = tables.of(block, r).value;
    const Matrix total = totals_[tables.index(block, r)] = clone(table.col_block(0, m));
    const Scratch scratch;
    const Matrix sizes = uninitialised(reach_, m);
    if (reach_ > 1) {
      add(total.row_block(0, 1), terms.row_block(0, 1), -1);
      add_product(total, table.col_block(m, n), terms.row_block(1, n), -1);
    }
    for (int period = 0; period < reach_; ++period) {
      const Scratch of_period;
      const Matrix part = period == 0 ? total : leads.part(block, r, period);
      for (int i = 0; i < m; ++i) sizes(period, i) = largest(part.block(1, i, part.rows - 1, 1));
      if (period > 0) add(total, part);
    }
    for (int i = 0; i < m; ++i) {
      if (r == 0) responses_(block, i) = largest(sizes.col_block(i, 1));
      for (int period = 0; period < reach_; ++period)
        moves(block, r, period, i) = !(sizes(period, i) < kPinned * responses_(block, i));
    }
  }
}

bool BoundedSample::is_held(int block, int regime, int i) const {
  for (int period = 0; period < reach_; ++period) {
    if (moves(block, regime, period, i)) return false;
  }
  return true;
}

bool BoundedSample::is_pinned(int t, Pattern pattern, int i) const {
  if (pattern.empty()) return false;
  for (int period = 0; period < reach_; ++period) {
    if (moves(blocks[t], regime_at(pattern, period), period, i)) return false;
  }
  return phase_at(t).error_cov.value(i, i) == 0;
}

BoundedSample::Bound BoundedSample::bound_of(int block, int constraint, int i) const {
  const Matrix usual = totals_[tables.index(block, 0)].col_block(i, 1);
  const Matrix gap = model.tables.of(block, 0).value.col_block(constraint, 1);
  const double level = totals_[tables.index(block, 1 << constraint)](0, i);
  const double distance = level - usual(0, 0);
  // A unit root may leave the point of rest on either side of the bound. The condition then tells which.
  const double towards =
      gap(0, 0) < 0 ? distance : dot(gap.row_block(1, gap.rows - 1), usual.row_block(1, usual.rows - 1));
  const double side = towards > 0 ? 1 : towards < 0 ? -1 : towards;
  // Responses depend on other variables' units, so they serve only if no shock moves the series at once.
  const double spread = spread_of(*this, usual.row_block(1 + tables.states, usual.rows - 1 - tables.states));
  const double margin = spread > 0 ? kAtBound * spread : kPinned * responses_(block, i);
  return {level, side, kPinned * std::abs(distance) + margin,
          indices_where(reach_, [&](int period) { return moves(block, 0, period, i); })};
}

void BoundedSample::mark_informative(Span<bool> out, int t, Pattern pattern) const {
  for (int i = 0; i < series(); ++i) out[i] = sample.observed[t * series() + i] && !is_pinned(t, pattern, i);
}

BoundedSample::Reading BoundedSample::read_bounds() const {
  const Span<Told> rows = allocate<Told>(periods());
  const int reach = std::min(reach_, model.horizon());
  const Span<KnownRegime> known = allocate<KnownRegime>(std::ptrdiff_t{periods()} * reach);
  const Span<bool> is_loose = allocate<bool>(std::ptrdiff_t{periods()} * series());
  for (std::ptrdiff_t t = 0; t < rows.size(); ++t)
    rows[t] = {known.part(t * reach, reach), is_loose.part(t * series(), series())};
  const Scratch scratch;
  const int sampled = std::min(choice.sampled, periods());
  const Span<double> clearances = allocate<double>(periods());
  const Span<double> crowded = allocate<double>(periods(), 0.0);
  const Span<bool> is_at_bound = allocate<bool>(periods());
  const Span<bool> is_placed = allocate<bool>(is_loose.size());
  int beyond = periods();
  for (int c = 0; c < model.count(); ++c) {
    const int alone = 1 << c;
    for (int i = 0; i < series(); ++i) {
      bool is_ever_held = false;
      for (int block = 0; block < tables.blocks(); ++block) is_ever_held |= is_held(block, alone, i);
      if (!is_ever_held) continue;
      Bound bound{};
      bool is_held_now = false;
      for (int t = 0; t < periods(); ++t) {
        if (t == 0 || blocks[t] != blocks[t - 1]) {
          bound = bound_of(blocks[t], c, i);
          is_held_now = is_held(blocks[t], alone, i);
        }
        const auto [level, side, tie, covered] = bound;
        const int cell = t * series() + i;
        const bool tells = sample.observed[cell] && is_held_now && phase_at(t).error_cov.value(i, i) == 0;
        const double clearance = tells ? (level - sample.outcomes.value(t, i)) * side : kNaN;
        // An expected rate may well lie just above the floor, since the spell might end.
        clearances[t] = covered.size() == 1 && covered[0] == 0 ? clearance : kNaN;
        is_at_bound[t] = clearance <= tie + (t < sampled ? choice.rounding[i] : 0);
        if (is_at_bound[t] || (tells && covered.size() == 1)) {
          is_placed[cell] = true;
          mark_known(rows[t].known, covered, {alone, is_at_bound[t] ? alone : 0});
        }
        is_loose[cell] = (is_loose[cell] || tells) && !is_placed[cell];
        if (t >= sampled && clearance < -tie) beyond = std::min(beyond, t);
      }
      if (choice.durations.empty())
        mark_crowded(crowded, clearances.part(0, sampled), is_at_bound.part(0, sampled));
    }
  }
  if (beyond < periods()) return {rows, Status::kBeyondBound, beyond};
  const double* const most = std::max_element(crowded.begin(), crowded.end());
  if (*most > 0) return {rows, Status::kNearBound, static_cast<int>(most - crowded.begin())};
  return {rows, Status::kOk, -1};
}

}  // namespace jaxdsge
