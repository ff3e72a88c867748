#include "coefficients.h"

#include <cstdint>
#include <utility>

#include "foresight.h"
#include "reader.h"

namespace jaxdsge {
namespace {

class Unpacker {
 public:
  Unpacker(Span<const double> packed, double* gradient) : packed_(packed), gradient_(gradient) {}

  Variable matrix(int rows, int cols) {
    const int first = advance(std::int64_t{rows} * cols);
    const Variable found =
        input(packed_.begin() + first, gradient_ != nullptr ? gradient_ + first : nullptr, rows, cols);
    is_finite_ = is_finite_ && is_finite(found.value);
    return found;
  }

  Status status(Status failure) { return packed_[advance(1)] == 0 ? Status::kOk : failure; }

  // Of the matrices since the last call.
  bool were_finite() { return std::exchange(is_finite_, true); }
  bool is_finished() const { return used_ == packed_.size(); }

 private:
  int advance(std::int64_t count) {
    require(count <= packed_.size() - used_, "too few coefficients");
    return std::exchange(used_, used_ + static_cast<int>(count));
  }

  Span<const double> packed_;
  double* gradient_;
  int used_ = 0;
  bool is_finite_ = true;
};

void unpack_alternatives(Coefficients& own, const Layout& layout, Unpacker& next) {
  const Constraints& constraints = layout.constraints;
  const int n = layout.variables;
  own.alternatives = allocate<RegimeEquations>(constraints.regimes() - 1);
  for (RegimeEquations& each : own.alternatives) {
    each = {next.matrix(n, layout.lagged.size()), next.matrix(n, n), next.matrix(n, layout.leading.size()),
            next.matrix(n, layout.shocks), next.matrix(n, 1)};
  }
  own.forms = next.matrix(constraints.forms, 1 + n + layout.shocks);
  own.conditions = {constraints, next.matrix(constraints.forms, constraints.steps.size()).value,
                    next.matrix(1, constraints.forms).value, next.matrix(1, 2 * constraints.count).value};
}

}  // namespace

Variable input(const double* values, double* gradient, int rows, int cols) {
  const Variable found(read_matrix(values, rows, cols), gradient != nullptr);
  on_the_way_back(found, [=] { write_matrix(gradient, found.adjoint); });
  return found;
}

Layout read_layout(Indices description) {
  constexpr int kMostSize = 1 << 15;  // so that a product of two sizes is still an int
  Reader reader(description);
  Layout layout{};
  layout.variables = reader.below(kMostSize);
  layout.shocks = reader.below(kMostSize);
  layout.series = reader.below(kMostSize);
  layout.lagged = reader.list_below(layout.variables);
  layout.leading = reader.list_below(layout.variables);
  layout.expected = reader.list_below(layout.variables);
  layout.horizon = reader.below(kMostSize);
  layout.has_constants = reader.flag();
  layout.has_mean = reader.flag();
  layout.has_trends = reader.flag();
  layout.scales = reader.count();
  layout.regimes = reader.below(kMostSize);
  layout.start = static_cast<StartKind>(reader.below(3));
  layout.carried = reader.list_below(layout.variables);
  layout.needed = reader.list_below(layout.carried.size());
  layout.phases = allocate<Timing>(reader.records());
  for (Timing& phase : layout.phases) {
    phase.regime = reader.below(layout.regimes);
    phase.shocks_off = reader.list_below(layout.shocks);
    phase.foreseen = reader.list_below(layout.regimes);
  }
  if (!reader.is_finished()) {
    layout.constraints = read_constraints(reader);
    Blocks& blocks = layout.blocks;
    blocks.regimes = reader.list_below(layout.regimes);
    blocks.ends = read_ends(reader);
    blocks.of_phases = reader.list_below(blocks.ends.size());
    require(blocks.regimes.size() == blocks.ends.size() && blocks.of_phases.size() == layout.phases.size(),
            "the blocks of another model");
    require(layout.needed.size() == layout.carried.size(), "constraints on only some states");
  }
  require(layout.variables > 0 && !layout.phases.empty() && reader.is_finished(), "a broken layout");
  require(layout.expected.size() <= layout.variables, "too many expected variables");
  require(layout.start != StartKind::kWide || layout.carried.size() == layout.variables,
          "a wide start for only some variables");
  return layout;
}

Span<Coefficients> unpack_coefficients(const Layout& layout, Span<const double> packed, double* gradient) {
  const int n = layout.variables;
  const int q = layout.shocks;
  const int m = layout.series;
  const Span<Coefficients> regimes = allocate<Coefficients>(layout.regimes);
  Unpacker next(packed, gradient);
  for (Coefficients& own : regimes) {
    own.lag = next.matrix(n, layout.lagged.size());
    own.now = next.matrix(n, n);
    own.lead = next.matrix(n, layout.leading.size());
    own.shock = next.matrix(n, q);
    own.constant = layout.has_constants ? next.matrix(n, 1) : zeros(n, 1);
    own.steady_status = next.status(Status::kNoSteadyState);
    own.intercept = next.matrix(m, 1);
    own.design = next.matrix(m, n);
    own.shock_design = next.matrix(m, q);
    own.ahead = next.matrix(m, layout.horizon * layout.expected.size());
    own.shock_cov = next.matrix(q, q);
    own.error_cov = next.matrix(m, m);
    own.covariance_status = next.status(Status::kInvalidCovariance);
    if (layout.has_trends) own.slopes = next.matrix(1, m);
    if (layout.scales > 0) {
      own.scale_values = next.matrix(2, layout.scales);
      own.scale_members = next.matrix(layout.scales, q + m).value;
      own.usual_scales = next.matrix(1, q + m).value;
    }
    own.is_finite = next.were_finite();
    if (layout.constraints.count > 0) unpack_alternatives(own, layout, next);
  }
  require(next.is_finished(), "too many coefficients");
  return regimes;
}

}  // namespace jaxdsge
