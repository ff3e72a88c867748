// The routines that run a tape alone.
#include "arguments.h"
#include "interpreter.h"
#include "routines.h"

namespace jaxdsge {

void run_tape(Call& call) {
  const Tape tape = take_tape(call);
  const Evaluation evaluation(tape, call.numbers({tape.inputs}).data());
  evaluation.write_outputs(call.result({tape.outputs}).begin());
}

void run_tape_forward(Call& call) {
  const Tape tape = take_tape(call);
  const Evaluation evaluation(tape, call.numbers({tape.inputs}).data());
  evaluation.push_forward(call.numbers({tape.inputs}).data(), call.result({tape.outputs}).begin());
}

void run_tape_backward(Call& call) {
  const Tape tape = take_tape(call);
  const Evaluation evaluation(tape, call.numbers({tape.inputs}).data());
  evaluation.pull_back(call.numbers({tape.outputs}).data(), call.result({tape.inputs}).begin());
}

}  // namespace jaxdsge
