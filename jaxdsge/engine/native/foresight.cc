#include "foresight.h"

namespace jaxdsge {
namespace {

constexpr int kMostOutlooks = 4096;
constexpr std::ptrdiff_t kMostOutlookEntries = 1 << 20;

void foresee(Outlook& outlook, const Variable& table, const Variable& later_ahead) {
  const int states = later_ahead.rows() - 1;
  const int leads = later_ahead.cols();
  const int causes = table.rows() - leads;
  const Variable distances = table.col_block(table.cols() - leads, leads);
  const Variable moved =
      table.col_block(table.cols() - leads - states, states) * later_ahead.row_block(1, states);
  const Variable direct =
      stacked({moved.row_block(0, 1) + later_ahead.row_block(0, 1), moved.row_block(1, causes - 1)});
  outlook.news = direct * inverse(identity(leads) - moved.row_block(causes, leads));
  outlook.ahead = plus_times(distances.row_block(0, 1 + states), outlook.news.row_block(0, 1 + states),
                             distances.row_block(causes, leads));
}

}  // namespace

Pattern trimmed_pattern(Indices regimes) {
  int length = regimes.size();
  while (length > 0 && regimes[length - 1] == 0) --length;
  return regimes.part(0, length);
}

Pattern copy_of(Pattern pattern) {
  const Span<int> found = allocate<int>(pattern.size());
  std::copy(pattern.begin(), pattern.end(), found.begin());
  return found;
}

Tables Tables::without_derivatives() const {
  const Tables found{allocate<Variable>(by_regime.size()), states, leads};
  for (int r = 0; r < by_regime.size(); ++r) found.by_regime[r] = by_regime[r].value;
  return found;
}

Variable Outlook::rule(const Tables& tables) const {
  const Variable table = tables.by_regime[regime].col_block(0, tables.shown() + tables.states);
  return plus_times(table.row_block(0, news.rows()), news, table.row_block(news.rows(), news.cols()));
}

void Outlook::apply(const Tables& tables, const Matrix& both, const Matrix& out) const {
  multiply(both.col_block(news.rows(), news.cols()), Matrix(), both.col_block(0, news.rows()), news.value);
  multiply(out, Matrix(), both, tables.by_regime[regime].value.col_block(0, out.cols));
}

Foresight::Foresight(const Tables& tables, int horizon, Keeping keeping)
    : tables_(tables), end_(allocate<Node>(1).begin()) {
  end_->ahead = zeros(1 + tables.states, tables.leads);
  if (keeping == kAll) return;
  const int rows = tables.causes() + 1 + tables.states;
  const std::ptrdiff_t affordable = kMostOutlookEntries / (std::ptrdiff_t{rows} * (tables.leads + kWidth));
  room_ = horizon + static_cast<int>(std::min<std::ptrdiff_t>(affordable, kMostOutlooks));
  nodes_ = static_cast<Node*>(allocate_bytes(static_cast<std::size_t>(room_) * sizeof(Node)));
  entries_ = uninitialised(room_ * rows, tables.leads);
}

const Outlook& Foresight::today(Pattern pattern) {
  const int length = std::max(pattern.size(), 1);
  if (nodes_ != nullptr && count_ + length > room_) {
    count_ = 0;
    end_->first_earlier = nullptr;
  }
  Node* node = end_;
  for (int period = length - 1; period >= 0; --period) node = earlier(node, regime_at(pattern, period));
  return *node;
}

Foresight::Node* Foresight::earlier(Node* later, int regime) {
  for (Node* known = later->first_earlier; known != nullptr; known = known->sibling) {
    if (known->regime == regime) return known;
  }
  Node found{{regime, count_++, {}, {}, later}, nullptr, later->first_earlier};
  if (nodes_ == nullptr) {
    foresee(found, tables_.by_regime[regime], later->ahead);
    return later->first_earlier = allocate<Node>(1, found).begin();
  }
  const Scratch scratch;
  foresee(found, tables_.by_regime[regime].value, later->ahead);
  int row = found.number * (found.news.rows() + found.ahead.rows());
  for (Variable* part : {&found.news, &found.ahead}) {
    const Matrix kept = entries_.row_block(row, part->rows());
    copy(kept, part->value);
    *part = kept;
    row += kept.rows;
  }
  return later->first_earlier = new (nodes_ + found.number) Node(found);
}

}  // namespace jaxdsge
