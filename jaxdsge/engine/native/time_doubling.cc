// In the associative form of the filter (Sarkka and Garcia-Fernandez 2021), a stretch of periods that begins
// with states N(x, reference) ends with N(carry x + mean, reference + spread), and its data have log density
//
//     score x - x' information x / 2 + a constant.
//
// Only the mean and the score depend on the data, so 2^k like periods take k joins. With
// W = (I + spread1 information2)^-1, the join of two stretches has
//
//     carry       = carry2 W carry1
//     spread      = spread2 + carry2 W spread1 carry2'
//     information = information1 + carry1' information2 W carry1.
//
// The result does not depend on the reference, but rounding does: around zero, the matrices of a model that
// is not invertible explode. For the stretches that begin with the start, x is the diffuse start's delta.
#include "time_doubling.h"

#include <algorithm>

#include "inverse.h"
#include "kalman.h"

namespace jaxdsge {
namespace {

constexpr double kClearOfFloor = 1e3;  // nearer to singular, a forecast is for the general filter to judge
constexpr double kNegligibleShare = 1e-16;  // of a state's own scale

struct Stretch {
  Variable carry;
  Variable spread;
  Variable information;
  // A row for each occurrence.
  Variable means;
  Variable scores;
};

// The deviance is -2 times the log density of the occurrences that end after the presample.
struct Tally {
  Variable log_density;  // only its adjoint is used until the end
  double squares = 0;
  double log_dets = 0;
  double condition = 0;
};

struct Reference {
  Matrix cov;
  Matrix scales;  // each state's variance before the data are seen
};

// 1 for each occurrence that is counted, else 0.
Matrix counted_occurrences(Indices ends, int presample) {
  const Matrix counted = uninitialised(1, ends.size());
  for (int i = 0; i < ends.size(); ++i) counted[i] = ends[i] > presample ? 1 : 0;
  return counted;
}

Matrix weighted_rows(const Matrix rows, const Matrix weights, double scale) {
  const Matrix out = uninitialised(rows.rows, rows.cols);
  assign(out, [=](int i, int j) { return scale * weights[i] * load(&rows(i, j)); });
  return out;
}

double weighted_dot(const Matrix a, const Matrix b, const Matrix weights) {
  return sum_over(a, [=](int i, int j) { return weights[i] * load(&a(i, j)) * load(&b(i, j)); });
}

// `joint` = [[F, G], [G', H]] is one period on from the reference. With the series' loadings Z and
// B = [G Z], all three matrices come from the one Schur complement B' F^-1 B.
Stretch single_periods(const FilterProblem& problem, Indices periods, const Variable& joint,
                       const Matrix& reference, const Matrix& counted, Tally& tally) {
  const int m = problem.series;
  const int n = problem.states;
  const bool moves = tally.log_density.moves();
  const FilterPhase& phase = problem.at(periods[0]);
  const Variable loading = phase.loading;
  const Matrix news = side_by_side({joint.value.row_block(0, m), loading.value.row_block(0, m)}).value;
  const Conditioning conditioning(uninitialised(m, news.cols));
  condition(conditioning, news, problem.observed_at(periods[0]));
  for (int i = 0; i < m; ++i) {
    const bool is_clear = conditioning.variances[i] > kClearOfFloor * phase.floors[i];
    if (problem.observed_at(periods[0])[i] && !is_clear) tally.condition = kInfinity;
  }
  const Matrix slopes = conditioning.slopes.col_block(m, 2 * n);
  const Matrix gains = slopes.col_block(0, n);
  const Matrix spread =
      plus_product(joint.value.block(m, m, n, n), tr(gains), news.col_block(m, n), -1, Shape::kSymmetric);
  add(spread, reference, -1);

  const Variable offsets = take_rows(problem.offsets, periods);
  const Matrix decorrelate = decorrelation(conditioning);
  const Matrix errors = product(offsets.value.col_block(0, m), tr(decorrelate));
  const Matrix weighted = rescaled(errors, filled(1, errors.rows, 1), conditioning.precisions);
  tally.squares += weighted_dot(errors, weighted, counted);
  tally.log_dets += squared_norm(counted) * log_determinant(conditioning);

  const Stretch out{
      {plus_product(loading.value.row_block(m, n), tr(gains), news.col_block(m + n, n), -1), moves},
      {spread, moves},
      {product(tr(slopes.col_block(n, n)), news.col_block(m + n, n), 1, Shape::kSymmetric), moves},
      {plus_product(offsets.value.col_block(m, n), errors, gains, -1), moves},
      {product(errors, slopes.col_block(n, n), -1), moves}};

  on_the_way_back(out.carry, [=, log_density = tally.log_density] {
    const double by_log_density = log_density.adjoint[0];
    const Matrix by_spread = symmetric_part(out.spread.adjoint);
    const Matrix half_by_carry = clone(out.carry.adjoint, -0.5);
    const Matrix by_complement =
        stacked({side_by_side({clone(by_spread, -1), half_by_carry}),
                 side_by_side({transposed(half_by_carry), symmetric_part(out.information.adjoint)})})
            .value;
    const Matrix by_rows = side_by_side({out.means.adjoint, out.scores.adjoint}).value;
    const Matrix solved = product(tr(decorrelate), slopes);  // F^-1 B
    const Matrix solved_errors = product(weighted, decorrelate);
    const Matrix counted_errors = weighted_rows(solved_errors, counted, by_log_density);

    const Matrix through = product(solved, by_complement);
    const Matrix by_b = plus_product(through, tr(solved_errors), by_rows, -1);
    const Matrix by_f = product(by_b, tr(solved), -1);
    add(by_b, through);
    add_product(by_f, tr(counted_errors), solved_errors, 0.5);
    add(by_f, precision_matrix(conditioning, decorrelate), -by_log_density * squared_norm(counted) / 2);
    joint.block(0, 0, m, m).receive(by_f);
    joint.block(0, m, m, n).receive(by_b.col_block(0, n));
    joint.block(m, m, n, n).receive(by_spread);
    loading.row_block(0, m).receive(by_b.col_block(n, n));
    loading.row_block(m, n).receive(out.carry.adjoint);
    offsets.col_block(0, m).receive(plus_product(counted_errors, by_rows, tr(solved)), -1);
    offsets.col_block(m, n).receive(out.means.adjoint);
  });
  return out;
}

// Units in which each state's variance equals its information, so that pivots suit any model's units. Either
// may be mere rounding error, which units from one of them alone would blow up until it became a pivot.
Matrix balancing_weights(const Matrix& spread, const Matrix& information, const Reference& reference) {
  const Matrix weights = uninitialised(1, spread.rows);
  for (int i = 0; i < spread.rows; ++i) {
    const double variance = std::abs(spread(i, i) + reference.cov(i, i)) + std::abs(reference.cov(i, i));
    const double scale = reference.scales[i] + variance > 0 ? reference.scales[i] + variance : 1;
    const double ratio =
        (std::abs(information(i, i)) * scale + kNegligibleShare) / (variance / scale + kNegligibleShare);
    weights[i] = std::sqrt(std::sqrt(ratio) / scale);
  }
  return weights;
}

// W is large where the covariance lies far below the reference, and costs its square.
double condition_of_join(const Matrix spread, const Matrix information, const Matrix w,
                         const Matrix reference) {
  const Matrix flipped = transposed(w);
  return sum_over(w, [=](int i, int j) {
    const Vector usual = load(&reference(i, j));
    const Vector size = absolute(load(&spread(i, j)) + usual) + absolute(usual);
    return size * absolute(load(&information(i, j))) + absolute(load(&w(i, j)) * load(&flipped(i, j)));
  });
}

// What a join keeps for the way back.
struct JoinFactors {
  Matrix w;
  Matrix onward;          // carry2 W
  Matrix onward_spread;   // carry2 W spread1
  Matrix back;            // W carry1
  Matrix back_informed;   // information2 W carry1
  Matrix meeting_means;   // of the state between the two, given the data of both
  Matrix meeting_scores;  // the second's score there
};

void pull_back_join(const Stretch& first, const Stretch& second, const Join& join, const Stretch& out,
                    const JoinFactors& factors, const Matrix& counted, double by_log_density) {
  const auto [w, onward, onward_spread, back, back_informed, meeting_means, meeting_scores] = factors;
  const Matrix by_carry = out.carry.adjoint;
  const Matrix by_spread = symmetric_part(out.spread.adjoint);
  const Matrix by_information = symmetric_part(out.information.adjoint);
  const Matrix back_flipped = transposed(back);
  const Matrix informed_flipped = transposed(back_informed);
  const double by_log_det = -by_log_density * squared_norm(counted) / 2;

  // The first stretch: its mean and spread, which enter as mean + spread * meeting_score.
  const Matrix half_scores = weighted_rows(meeting_scores, counted, by_log_density / 2);
  const Matrix by_mean = plus_product(half_scores, out.means.adjoint, onward);
  add_product(by_mean, out.scores.adjoint, informed_flipped, -1);
  const Matrix via_information = product(back_informed, by_information);
  const Matrix by_first_carry = plus_product(via_information, tr(onward), by_carry);
  const Matrix by_first_spread = product(second.information.value, w, by_log_det, Shape::kLower);
  multiply(by_first_spread, by_first_spread, tr(onward), product(by_spread, onward), 1, Shape::kSymmetric);
  add_product(by_first_spread, by_first_carry, informed_flipped, -1);
  add_product(by_first_spread, tr(by_mean), meeting_scores);
  first.spread.receive(by_first_spread);
  first.carry.receive(plus_product(by_first_carry, tr(meeting_scores), out.scores.adjoint));
  first.carry.receive(via_information);
  first.information.receive(by_information);
  add(by_mean, half_scores);
  add_to_rows(first.means.adjoint, join.lefts, by_mean);
  add_to_rows(first.scores.adjoint, join.lefts, out.scores.adjoint);

  // The second: its score and information, which enter as score - information * meeting_mean.
  const Matrix half_means = weighted_rows(meeting_means, counted, by_log_density / 2);
  const Matrix by_score = plus_product(half_means, out.means.adjoint, onward_spread);
  add_product(by_score, out.scores.adjoint, back_flipped);
  const Matrix via_spread = product(by_spread, onward_spread);
  const Matrix by_second_carry = plus_product(via_spread, by_carry, back_flipped);
  const Matrix by_second_information = product(w, first.spread.value, by_log_det, Shape::kLower);
  multiply(by_second_information, by_second_information, product(back, by_information), back_flipped, 1,
           Shape::kSymmetric);
  add_product(by_second_information, tr(onward_spread), by_second_carry, -1);
  add_product(by_second_information, tr(by_score), meeting_means, -1);
  second.information.receive(by_second_information);
  second.carry.receive(plus_product(by_second_carry, tr(out.means.adjoint), meeting_means));
  second.carry.receive(via_spread);
  second.spread.receive(by_spread);
  add(by_score, half_means);
  add_to_rows(second.scores.adjoint, join.rights, by_score);
  add_to_rows(second.means.adjoint, join.rights, out.means.adjoint);
}

Stretch joined(const Stretch& first, const Stretch& second, const Join& join, const Reference& reference,
               const Matrix& counted, Tally& tally) {
  const bool moves = tally.log_density.moves();
  const Matrix spread = first.spread.value;
  const Matrix information = second.information.value;
  const Matrix shrinking = product(spread, information);
  add_to_diagonal(shrinking, 1);
  const auto [w, log_det] = inverse_and_log_det(shrinking, balancing_weights(spread, information, reference));
  const Matrix onward = product(second.carry.value, w);
  const Matrix back = product(w, first.carry.value);

  const Matrix means = take_rows(first.means.value, join.lefts);
  const Matrix scores = take_rows(second.scores.value, join.rights);
  const Matrix meeting_scores = product(plus_product(scores, means, information, -1), w);
  const JoinFactors factors{w,
                            onward,
                            product(onward, spread),
                            back,
                            product(information, back),
                            plus_product(means, meeting_scores, spread),
                            meeting_scores};
  tally.squares -= weighted_dot(scores, factors.meeting_means, counted);
  tally.squares -= weighted_dot(means, meeting_scores, counted);
  tally.log_dets += squared_norm(counted) * log_det;
  tally.condition = max_or_nan(tally.condition, condition_of_join(spread, information, w, reference.cov));

  const Matrix by_state = transposed(second.carry.value);
  // One triangle alone would lose two more digits: most of the error that W leaves cancels between the two.
  const Stretch out{
      {product(second.carry.value, back), moves},
      {symmetric_part(plus_product(second.spread.value, factors.onward_spread, by_state)), moves},
      {symmetric_part(plus_product(first.information.value, tr(first.carry.value), factors.back_informed)),
       moves},
      {take_rows(second.means.value, join.rights), moves},
      {take_rows(first.scores.value, join.lefts), moves}};
  add_product(out.means.value, factors.meeting_means, by_state);
  add_product(out.scores.value, meeting_scores, first.carry.value);
  on_the_way_back(out.carry, [=, log_density = tally.log_density] {
    pull_back_join(first, second, join, out, factors, counted, log_density.adjoint[0]);
  });
  return out;
}

// The first period leads, as it brings the variance of a wide start. Three of the commonest follow.
Matrix reference_covariance(const FilterProblem& problem, const JoinPlan& plan) {
  const auto is_rarer = [](Indices a, Indices b) { return a.size() < b.size(); };
  const Span<int> periods =
      allocate<int>(4, (*std::max_element(plan.singles.begin(), plan.singles.end(), is_rarer))[0]);
  periods[0] = 0;
  return covariance_after(problem, periods);
}

// The states, filtered with the reference's gains from where a run backwards through the data ends.
Matrix tracking_path(const FilterProblem& problem, const JoinPlan& plan, Span<const Variable> joints) {
  const int m = problem.series;
  const int n = problem.states;
  const Matrix path = uninitialised(problem.periods(), n);
  const Scratch scratch;
  const Span<Conditioning> conditionings = allocate<Conditioning>(path.rows);
  const Span<Matrix> by_state = allocate<Matrix>(path.rows);
  for (const Indices periods : plan.singles) {
    const Conditioning conditioning(uninitialised(m, m + n));
    const Matrix flipped = transposed(problem.at(periods[0]).loading.value);
    condition(conditioning, clone(joints[problem.phase[periods[0]]].value.row_block(0, m)),
              problem.observed_at(periods[0]));
    for (const int t : periods) {
      conditionings[t] = conditioning;
      by_state[t] = flipped;
    }
  }
  const Matrix errors = uninitialised(1, m);
  const Matrix joint_mean = uninitialised(1, m + n);
  Matrix state = zeros(1, n);
  for (int turn = 1 - path.rows; turn < path.rows; ++turn) {
    const int t = std::abs(turn);
    multiply(joint_mean, problem.offsets.value.row_block(t, 1), state, by_state[t]);
    update_means(conditionings[t], joint_mean, errors);
    state = path.row_block(t, 1);
    copy(state, joint_mean.col_block(m, n));
  }
  return path;
}

// Integrated data lie far from zero, so the states are measured from a path that follows them.
FilterProblem measured_from(const Matrix& path, const FilterProblem& problem) {
  const int k = problem.means.rows() - 1;
  const Matrix before = stacked({path.row_block(0, 1), path.row_block(0, path.rows - 1)}).value;
  FilterProblem moved = problem;
  moved.offsets = problem.offsets - side_by_side({zeros(path.rows, problem.series), path});
  for (int t = 0, length = 0; t < path.rows; t += length) {
    for (length = 1; t + length < path.rows && problem.phase[t + length] == problem.phase[t];) ++length;
    const Variable offsets = moved.offsets.row_block(t, length);
    const Variable loading = problem.at(t).loading;
    const Matrix states = before.row_block(t, length);
    add_product(offsets.value, states, tr(loading.value));
    on_the_way_back(offsets, [=] { loading.receive_product(tr(offsets.adjoint), states); });
  }
  // A move of the first mean along the diffuse directions changes nothing, so it too can follow the path.
  const Variable directions = problem.means.row_block(1, k);
  const Matrix gram = product(directions.value, tr(directions.value));
  const Matrix delta = product(product(path.row_block(0, 1), tr(directions.value)),
                               precision_of(gram, problem.is_revealed).matrix.value);
  const Variable mean = plus_times(problem.means.row_block(0, 1) - path.row_block(0, 1), delta, directions);
  moved.means = stacked({mean, directions});
  return moved;
}

Variable squares_of(const Stretch& from_start) {
  const Variable linear = -1.0 * from_start.scores.row_block(0, 1);
  return stacked(
      {side_by_side({zeros(1, 1), linear}), side_by_side({transposed(linear), from_start.information})});
}

}  // namespace

Filtered filter_by_doubling(const FilterProblem& given, const JoinPlan& plan) {
  const int n = given.states;
  const int k = given.means.rows() - 1;
  const bool moves = given.offsets.moves();
  const Reference reference{reference_covariance(given, plan), uninitialised(1, n)};
  const Span<Variable> joints = allocate<Variable>(given.phases.size());
  for (int i = 0; i < n; ++i) reference.scales[i] = std::abs(given.cov.value(i, i));
  for (int p = 0; p < joints.size(); ++p) {
    joints[p] = given.phases[p].noise_cov + sandwich(given.phases[p].loading, reference.cov);
    for (int i = 0; i < n; ++i)
      reference.scales[i] += std::abs(joints[p].value(given.series + i, given.series + i));
  }
  const FilterProblem problem = k == 0 ? given : measured_from(tracking_path(given, plan, joints), given);

  const Span<Stretch> stretches = allocate<Stretch>(plan.ends.size());
  const Variable means = problem.means + Variable(zeros(1 + k, n), moves);  // so that it has an adjoint
  stretches[0] = {transposed(means.row_block(1, k)),
                  problem.cov - reference.cov,
                  {zeros(k, k), moves},
                  means.row_block(0, 1),
                  {zeros(1, k), moves}};
  Tally tally{{zeros(1, 1), moves}};
  int index = 1;
  for (const Indices periods : plan.singles) {
    const Matrix counted = counted_occurrences(plan.ends[index], problem.presample);
    stretches[index++] =
        single_periods(problem, periods, joints[problem.phase[periods[0]]], reference.cov, counted, tally);
  }
  const double gross_squares = tally.squares;
  int presample_stretch = 0;
  for (const Join& join : plan.joins) {
    const Matrix counted = counted_occurrences(plan.ends[index], problem.presample);
    if (plan.is_from_start[index] && plan.ends[index][0] == problem.presample) presample_stretch = index;
    stretches[index++] =
        joined(stretches[join.first], stretches[join.second], join, reference, counted, tally);
  }

  // Rounding grows with the joins' condition, and with how much of the sum of squares has cancelled, which is
  // much for data far from the model's mean.
  const int cells = problem.counted_cells();
  const double cancellation = max_or_nan(gross_squares / (std::abs(tally.squares) + cells + 1), 1);
  if (!((1 + tally.condition) * cancellation < kMostAmplification)) return {filled(1, 1, kNaN)};
  tally.log_density.value[0] = -(tally.squares + tally.log_dets + kLogTwoPi * cells) / 2;
  if (k == 0) return {tally.log_density};
  return {tally.log_density, squares_of(stretches[presample_stretch]), squares_of(stretches[index - 1])};
}

}  // namespace jaxdsge
