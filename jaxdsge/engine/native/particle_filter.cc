// The particle filter of a pruned solution. Its shocks are root e, for standard normal e.
//
// Each particle's e is proposed given the period's data, as if it acted linearly. With W the whitener of the
// measurement errors, B = W impact root, and g the whitened gap that is left without shocks,
//
//     e ~ N(V B' g, V),    V = (I + B' B)^-1,    weight = p(data | e) p(e) / proposal(e).
//
// The particles are then resampled systematically.
#include <algorithm>
#include <climits>

#include "by_phase.h"
#include "conditioning.h"
#include "filter_problem.h"
#include "normal.h"
#include "products.h"
#include "pruned.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// W with W cov W' = I among the observed variables, and zero for the others.
struct Whitener {
  Whitener(const Matrix& cov, Observed observed) {
    const Conditioning conditioning(uninitialised(cov.rows, cov.cols));
    condition(conditioning, clone(cov), observed);
    matrix = decorrelation(conditioning);
    for (int i = 0; i < cov.rows; ++i) {
      const double weight = std::sqrt(conditioning.precisions[i]);
      for (int j = 0; j < cov.cols; ++j) matrix(i, j) = observed[i] && j <= i ? weight * matrix(i, j) : 0;
    }
    log_det = log_determinant(conditioning);
  }

  Matrix matrix;
  double log_det;  // of cov
};

// One period's proposal. Particles are rows, so its matrices multiply from the right.
class Proposal {
 public:
  Proposal(const PrunedSolution& solution, const Matrix& root, const Matrix& error_cov, const double* data)
      : target_(zeros(1, solution.series)) {
    const Span<bool> observed = allocate<bool>(solution.series);
    double constant = 0;
    for (int i = 0; i < solution.series; ++i) {
      observed[i] = !std::isnan(data[i]);
      target_[i] = observed[i] ? data[i] : 0;
      constant += observed[i] ? kLogTwoPi : 0;
    }
    const Whitener errors(error_cov, observed);
    const Matrix impact = solution.linear.block(0, solution.states, solution.series, solution.shocks);
    const Matrix white = product(errors.matrix, product(impact, root));
    const Whitener spread(plus_product(identity(root.rows), tr(white), white),
                          allocate<bool>(root.rows, true));
    whiten_ = transposed(errors.matrix);
    pull_ = product(white, tr(spread.matrix));
    spread_ = spread.matrix;
    log_scale_ = -(constant + errors.log_det + spread.log_det) / 2;
  }

  Matrix standard_shocks(const Matrix& series_without, const Matrix& normals) const {
    return product(plus_product(normals, gaps(series_without), pull_), spread_);
  }

  void weigh(double* logs, const Matrix& series, const Matrix& normals, const Matrix& standard) const {
    const Matrix errors = gaps(series);
    for (int i = 0; i < series.rows; ++i) {
      const auto square = [i](const Matrix& of) { return inner(of.row(i), of.row(i), of.cols); };
      const double weight = log_scale_ + (square(normals) - square(standard) - square(errors)) / 2;
      logs[i] = std::isnan(weight) ? -kInfinity : weight;
    }
  }

 private:
  Matrix gaps(const Matrix& series) const {
    assign(series, [&](int i, int j) { return load(&target_[j]) - load(&series(i, j)); });
    return product(series, whiten_);
  }

  Matrix target_;
  Matrix whiten_;
  Matrix pull_;
  Matrix spread_;
  double log_scale_;
};

// Gives the log of the mean weight. Particle i is to be replaced by a copy of `ancestors[i]`.
double resample(Span<int> ancestors, Span<double> logs, double offset) {
  const int count = logs.size();
  const double largest_log = *std::max_element(logs.begin(), logs.end());
  const double top = std::isfinite(largest_log) ? largest_log : 0;
  double sum = 0;
  for (double& weight : logs) weight = sum += std::exp(weight - top);
  // Counting where each particle's copies end takes two passes, and has no branch to mispredict.
  std::fill(ancestors.begin(), ancestors.end(), 0);
  for (int i = 0; i + 1 < count; ++i) {
    const double end = logs[i] / sum * count + offset;
    if (!(end >= count)) ++ancestors[end > 0 ? static_cast<int>(end) : 0];
  }
  for (int i = 1; i < count; ++i) ancestors[i] += ancestors[i - 1];
  return top + std::log(sum / count);
}

}  // namespace

void run_particle_filter(Call& call) {
  const PrunedSolution solution(call);
  const int count = solution.initial.rows;
  const int m = solution.series;
  const int q = solution.shocks;
  require(count > 0 && std::ptrdiff_t{count} * q < INT_MAX, "no particles, or too many");
  const Matrix root = call.matrix(q, q);
  const Matrix error_cov = call.matrix(m, m);
  const Shaped<const double> y = call.numbers({kAnySize, m});
  const int periods = y.shape[0];
  const Indices keys = call.integers({periods, 2}).entries;
  const Span<const double> offsets = call.numbers({periods}).entries;
  const Indices traced = call.description();
  require_below(traced, count);
  const Indices shown = call.description();
  require_below(shown, count);
  const Span<double> densities = call.result({periods});
  double* const forebears = call.result({traced.size(), solution.order, solution.states}).begin();
  double* const their_shocks = call.result({traced.size(), periods, q}).begin();
  const std::ptrdiff_t shown_size = std::ptrdiff_t{shown.size()} * solution.initial.cols;
  double* const shown_states = call.result({periods + 1, shown.size(), solution.initial.cols}).begin();

  const PrunedSimulator series_alone(solution, m);
  const PrunedSimulator simulator(solution, solution.rows);
  const std::ptrdiff_t kept = traced.empty() ? 1 : periods;  // only lineages need the past
  const Span<int> ancestors = allocate<int>(kept * count);
  const Span<double> shocks = allocate<double>(kept * count * q);
  const Span<double> logs = allocate<double>(count);
  const Matrix by_standard = transposed(root);
  const Matrix states = clone(solution.initial);
  for (int t = 0; t < periods; ++t) {
    const Scratch scratch;
    write_matrix(shown_states + t * shown_size, take_rows(states, shown));
    const Proposal proposal(solution, root, error_cov, y.data() + std::ptrdiff_t{t} * m);
    const Span<double> drawn = shocks.part(t % kept * count * q, std::ptrdiff_t{count} * q);
    draw_normals(drawn, keys.part(2 * std::ptrdiff_t{t}, 2));
    for (int first = 0; first < count; first += PrunedSimulator::kMostAtOnce) {
      const Scratch of_block;
      const Matrix some = states.row_block(first, std::min(PrunedSimulator::kMostAtOnce, count - first));
      double* const own = drawn.begin() + std::ptrdiff_t{first} * q;
      const Matrix normals = read_matrix(own, some.rows, q);
      const Matrix standard =
          proposal.standard_shocks(series_alone.advance(some, zeros(some.rows, q)), normals);
      const Matrix proposed = product(standard, by_standard);
      proposal.weigh(&logs[first], simulator.advance(some, proposed), normals, standard);
      write_matrix(own, proposed);
    }
    const Span<int> chosen = ancestors.part(t % kept * count, count);
    densities[t] = resample(chosen, logs, offsets[t]);
    copy(states, take_rows(states, chosen));
  }
  write_matrix(shown_states + periods * shown_size, take_rows(states, shown));

  const Span<int> members = allocate<int>(traced.size());
  for (int i = 0; i < traced.size(); ++i) {
    members[i] = traced[i];
    for (std::ptrdiff_t t = periods - 1; t >= 0; --t) {
      members[i] = ancestors[t * count + members[i]];
      std::copy_n(shocks.begin() + (t * count + members[i]) * q, q,
                  their_shocks + (std::ptrdiff_t{i} * periods + t) * q);
    }
  }
  write_matrix(forebears, take_rows(solution.initial, members));
}

}  // namespace jaxdsge
