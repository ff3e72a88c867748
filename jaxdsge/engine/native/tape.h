// A model's own scalar code as data, which `jaxdsge.engine.tape` records.
//
// Every number has a slot: first the constants, then the inputs, then the result of each instruction.
// A root is the instructions from kBeginRoot to kEndRoot: one kUnknown for each unknown, and then its
// equations. They run as often as the search asks, and last of all at the root itself.
#pragma once

#include "memory.h"
#include "operations.h"

namespace jaxdsge {

struct Instruction {
  Operation operation;
  // The slots of the operands, all earlier than its own. kBeginRoot and kEndRoot have the root's number in c.
  int a;
  int b;
  int c;
};

enum class RootKind {
  kScalar,       // NaN if none is found
  kSystem,       // likewise
  kSteadyState,  // the best point if none is found. The equations give their own slopes
};

struct Root {
  RootKind kind;
  int begin;  // the numbers of its first and last instructions
  int end;
  // The rest are slots, but for the approaches and the cells.
  int max_step;
  Indices residuals;
  Indices starts;  // (start, point and sizes, unknown), to be tried in turn
  Indices approaches;
  Indices other_terms;
  Indices slopes;
  Indices equations;  // the cell of each slope. Slopes of one cell follow each other, and are summed
  Indices unknowns;
};

struct Tape {
  Span<const double> constants;
  int inputs;
  Indices code;  // four numbers for each instruction
  Span<Root> roots;
  // The result is a vector of zeros, but for these slots at these positions.
  int outputs;
  Indices output_positions;
  Indices output_slots;

  int length() const { return code.size() / 4; }
  int slot_of(int instruction) const { return constants.size() + inputs + instruction; }
  Instruction operator[](std::ptrdiff_t i) const {
    return {static_cast<Operation>(code[4 * i]), code[4 * i + 1], code[4 * i + 2], code[4 * i + 3]};
  }
};

Tape read_tape(Indices description, Span<const double> constants);

}  // namespace jaxdsge
