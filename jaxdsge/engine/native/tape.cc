#include "tape.h"

#include "reader.h"

namespace jaxdsge {
namespace {

constexpr int kMostNestedRoots = 16;

Root read_root(Reader& reader, const Tape& tape) {
  Root root{};
  root.kind = static_cast<RootKind>(reader.below(3));
  root.begin = reader.below(tape.length());
  root.end = reader.below(tape.length());
  const int before = tape.slot_of(root.begin);
  const int within = tape.slot_of(root.end);
  root.max_step = reader.below(before);
  root.residuals = reader.list_below(within);
  const int n = root.residuals.size();
  root.starts = reader.list_below(before);
  root.approaches = reader.list_below(3);
  root.other_terms = reader.list_below(within);
  root.slopes = reader.list_below(within);
  root.equations = reader.list_below(n);
  root.unknowns = reader.list_below(n);

  require(n > 0 && root.begin + n < root.end && (root.kind != RootKind::kScalar || n == 1), "a broken root");
  require(!root.approaches.empty() && root.starts.size() == 2.0 * n * root.approaches.size(),
          "broken starts");
  require(root.other_terms.size() == (root.kind == RootKind::kSteadyState ? n : 0), "broken terms");
  require(root.equations.size() == root.slopes.size() && root.unknowns.size() == root.slopes.size(),
          "broken slopes");
  for (int j = 1; j <= n; ++j) require(tape[root.begin + j].operation == Operation::kUnknown, "no unknown");
  return root;
}

void check_instructions(const Tape& tape) {
  const Span<int> open = allocate<int>(kMostNestedRoots);
  int depth = 0;
  bool are_in_order = true;
  for (int i = 0; i < tape.length(); ++i) {
    const auto [operation, a, b, c] = tape[i];
    const auto is_earlier = [own = static_cast<unsigned>(tape.slot_of(i))](int slot) {
      return static_cast<unsigned>(slot) < own;
    };
    are_in_order &= is_earlier(a) && is_earlier(b) && is_earlier(c) && operation >= Operation::kAdd;
    if (operation <= Operation::kUnknown) continue;
    require(operation < Operation::kCount && c >= 0 && c < tape.roots.size(), "an unknown operation");
    if (operation == Operation::kBeginRoot) {
      require(depth < kMostNestedRoots && tape.roots[c].begin == i, "a root that begins out of place");
      open[depth++] = c;
    } else {
      require(depth > 0 && open[--depth] == c && tape.roots[c].end == i, "a root that ends out of place");
    }
  }
  require(are_in_order && depth == 0, "instructions out of order");
}

}  // namespace

Tape read_tape(Indices description, Span<const double> constants) {
  Reader reader(description);
  Tape tape{};
  tape.constants = constants;
  tape.inputs = reader.count();
  tape.code = reader.list();
  tape.outputs = reader.count();
  tape.output_positions = reader.list_below(tape.outputs);
  tape.output_slots = reader.list_below(tape.slot_of(tape.length()));
  tape.roots = allocate<Root>(reader.below(description.size()));
  for (Root& root : tape.roots) root = read_root(reader, tape);
  require(tape.code.size() % 4 == 0 && tape.output_slots.size() == tape.output_positions.size() &&
              reader.is_finished(),
          "a broken tape");
  check_instructions(tape);
  return tape;
}

}  // namespace jaxdsge
