// A tape at one point: its values, and its derivatives in either direction.
#pragma once

#include "root_search.h"
#include "tape.h"

namespace jaxdsge {

class Evaluation {
 public:
  // `inputs` has as many numbers as the tape takes; likewise below.
  Evaluation(const Tape& tape, const double* inputs);

  void write_outputs(double* outputs) const { gather(values_, outputs); }
  void push_forward(const double* input_changes, double* output_changes) const;
  // Adds to `input_adjoints`.
  void pull_back(const double* output_adjoints, double* input_adjoints) const;

 private:
  double* inputs_in(Span<double> slots) const { return slots.begin() + tape_.constants.size(); }
  double* unknowns_in(Span<double> slots, const Root& root) const {
    return slots.begin() + tape_.slot_of(root.begin + 1);
  }
  Slopes slopes_at(int instruction) const;
  void gather(Span<double> slots, double* outputs) const;

  void run(int begin, int end);
  void run_equations(const Root& root, const Numbers& x);
  void solve(const Root& root);
  // At the point where its equations last ran.
  Linearisation linearisation(const Root& root) const;
  Matrix implicit_slopes(const Root& root) const;

  // `disturbance` is a relative error in the terms of each sum, whose effect is the size of those terms.
  void sweep_forward(Span<double> changes, int begin, int end, double disturbance) const;

  Tape tape_;
  Span<double> values_;
};

}  // namespace jaxdsge
