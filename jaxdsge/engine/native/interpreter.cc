// Derivatives pass through a root by the implicit function theorem: d unknowns = -jacobian^-1 d residuals.
// A change or a slope of zero passes nothing on, so a branch that is not taken cannot spoil a derivative.
#include "interpreter.h"

#include <algorithm>

#include "products.h"

namespace jaxdsge {
namespace {

Numbers numbers_at(Span<const double> values, Indices slots) {
  Numbers found(static_cast<std::size_t>(slots.size()));
  std::transform(slots.begin(), slots.end(), std::begin(found), [=](int slot) { return values[slot]; });
  return found;
}

// Whether a result can be far smaller than its rounding error.
bool can_cancel(Operation operation) {
  return operation == Operation::kAdd || operation == Operation::kSub || operation == Operation::kLog;
}

double passed_on(double change, double slope) { return change == 0 || slope == 0 ? 0 : change * slope; }

}  // namespace

Evaluation::Evaluation(const Tape& tape, const double* inputs)
    : tape_(tape), values_(allocate<double>(tape.slot_of(tape.length()))) {
  std::copy(tape.constants.begin(), tape.constants.end(), values_.begin());
  std::copy_n(inputs, tape.inputs, inputs_in(values_));
  run(0, tape.length());
}

void Evaluation::gather(Span<double> slots, double* outputs) const {
  std::fill_n(outputs, tape_.outputs, 0.0);
  for (int i = 0; i < tape_.output_slots.size(); ++i)
    outputs[tape_.output_positions[i]] = slots[tape_.output_slots[i]];
}

JAXDSGE_INLINE Slopes Evaluation::slopes_at(int instruction) const {
  const auto [operation, a, b, c] = tape_[instruction];
  return slopes_of(operation, values_[a], values_[b], values_[c], values_[tape_.slot_of(instruction)]);
}

void Evaluation::run(int begin, int end) {
  const Tape tape = tape_;
  const Span<double> values = values_;
  for (int i = begin; i < end; ++i) {
    const auto [operation, a, b, c] = tape[i];
    if (operation == Operation::kBeginRoot) {
      solve(tape.roots[c]);
      i = tape.roots[c].end;
    } else {
      values[tape.slot_of(i)] = result_of(operation, values[a], values[b], values[c]);
    }
  }
}

void Evaluation::run_equations(const Root& root, const Numbers& x) {
  std::copy(std::begin(x), std::end(x), unknowns_in(values_, root));
  run(root.begin + 1 + root.residuals.size(), root.end);
}

void Evaluation::solve(const Root& root) {
  const std::ptrdiff_t n = root.residuals.size();
  const double max_step = values_[root.max_step];
  const Linearise linearise = [&](const Numbers& x) {
    run_equations(root, x);
    return linearisation(root);
  };
  Found found{};
  for (int turn = 0; turn < root.approaches.size() && !found.is_root; ++turn) {
    const SearchStart start{numbers_at(values_, root.starts.part(2 * n * turn, n)),
                            numbers_at(values_, root.starts.part(2 * n * turn + n, n)),
                            static_cast<Approach>(root.approaches[turn])};
    if (root.kind == RootKind::kScalar) {
      const double x = search_scalar_root(linearise, start.x[0], values_[root.starts[0]], max_step);
      found = {{x}, !std::isnan(x)};
    } else if (const Found tried = search_root(linearise, start, max_step);
               tried.is_root || start.approach != Approach::kInLogs || turn == 0) {
      found = tried;
    }
  }
  if (!found.is_root && root.kind != RootKind::kSteadyState) found.x = kNaN;
  run_equations(root, found.x);
}

Linearisation Evaluation::linearisation(const Root& root) const {
  const int n = root.residuals.size();
  Linearisation at{Numbers(unknowns_in(values_, root), static_cast<std::size_t>(n)),
                   numbers_at(values_, root.residuals),
                   {},
                   numbers_at(values_, root.other_terms)};
  if (root.kind == RootKind::kSteadyState) {
    for (int e = 0; e < root.slopes.size(); ++e) {
      if (e == 0 || root.equations[e] != root.equations[e - 1] || root.unknowns[e] != root.unknowns[e - 1]) {
        at.entries.push_back(
            {static_cast<std::size_t>(root.equations[e]), static_cast<std::size_t>(root.unknowns[e]), 0, 0});
      }
      at.entries.back().slope += values_[root.slopes[e]];
      at.entries.back().gross += std::abs(values_[root.slopes[e]]);
    }
    return at;
  }
  const Scratch scratch;
  const Span<double> changes = allocate<double>(tape_.slot_of(root.end), 0.0);
  const int first_equation = root.begin + 1 + n;
  for (std::size_t j = 0; j < at.x.size(); ++j) {
    unknowns_in(changes, root)[j] = 1;
    sweep_forward(changes, first_equation, root.end, 0);
    const Numbers column = numbers_at(changes, root.residuals);
    for (std::size_t i = 0; i < column.size(); ++i) {
      if (column[i] != 0) at.entries.push_back({i, j, column[i], std::abs(column[i])});
    }
    unknowns_in(changes, root)[j] = 0;
  }
  sweep_forward(changes, first_equation, root.end, 1);
  at.other_terms = std::abs(numbers_at(changes, root.residuals));
  return at;
}

// -jacobian^-1
Matrix Evaluation::implicit_slopes(const Root& root) const {
  const Linearisation at = linearisation(root);
  if (root.kind != RootKind::kScalar) return clone(inverse_jacobian(at), -1);
  return filled(1, 1, at.entries.empty() ? kInfinity : -1 / at.entries[0].slope);
}

void Evaluation::sweep_forward(Span<double> changes, int begin, int end, double disturbance) const {
  for (int i = begin; i < end; ++i) {
    const auto [operation, a, b, c] = tape_[i];
    double& change = changes[tape_.slot_of(i)];
    if (operation == Operation::kEndRoot) {
      const Scratch scratch;
      const Root& root = tape_.roots[c];
      const Numbers residuals = numbers_at(changes, root.residuals);
      const Matrix column = read_matrix(&residuals[0], root.residuals.size(), 1);
      if (largest(column) != 0)
        write_matrix(unknowns_in(changes, root), product(implicit_slopes(root), column));
      continue;
    }
    double of_a = changes[a];
    if (disturbance != 0 && can_cancel(operation)) {
      // Where a sum cancels, its first term is as large as its second. No two errors are alike, or they might
      // cancel as well.
      of_a += disturbance * values_[a] * (1 + std::fmod(std::sqrt(i - begin + 2.0), 1.0)) / 2;
    }
    const Slopes slopes = of_a == 0 && changes[b] == 0 ? Slopes() : slopes_at(i);
    change = passed_on(of_a, slopes.in_a) + passed_on(changes[b], slopes.in_b);
  }
}

void Evaluation::push_forward(const double* input_changes, double* output_changes) const {
  const Scratch scratch;
  const Span<double> changes = allocate<double>(values_.size(), 0.0);
  std::copy_n(input_changes, tape_.inputs, inputs_in(changes));
  sweep_forward(changes, 0, tape_.length(), 0);
  gather(changes, output_changes);
}

void Evaluation::pull_back(const double* output_adjoints, double* input_adjoints) const {
  const Scratch scratch;
  const Span<double> adjoints = allocate<double>(values_.size(), 0.0);
  for (int i = 0; i < tape_.output_slots.size(); ++i) {
    adjoints[tape_.output_slots[i]] += output_adjoints[tape_.output_positions[i]];
  }
  for (int i = tape_.length() - 1; i >= 0; --i) {
    const auto [operation, a, b, c] = tape_[i];
    const double adjoint = adjoints[tape_.slot_of(i)];
    if (operation == Operation::kEndRoot) {
      const Scratch of_root;
      const Root& root = tape_.roots[c];
      const Matrix by_unknown = read_matrix(unknowns_in(adjoints, root), 1, root.residuals.size());
      if (largest(by_unknown) == 0) continue;
      const Matrix by_residual = product(by_unknown, implicit_slopes(root));
      for (int j = 0; j < by_residual.cols; ++j) adjoints[root.residuals[j]] += by_residual[j];
    } else if (adjoint != 0) {
      const Slopes slopes = slopes_at(i);
      if (slopes.in_a != 0) adjoints[a] += adjoint * slopes.in_a;
      if (slopes.in_b != 0) adjoints[b] += adjoint * slopes.in_b;
    }
  }
  for (int i = 0; i < tape_.inputs; ++i) input_adjoints[i] += inputs_in(adjoints)[i];
}

}  // namespace jaxdsge
