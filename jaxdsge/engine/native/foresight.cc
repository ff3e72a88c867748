#include "foresight.h"

namespace jaxdsge {
namespace {

constexpr int kMostOutlooks = 1024;
constexpr std::ptrdiff_t kMostOutlookEntries = 1 << 18;

Variable news_of(const Variable& table, const Variable& later_ahead) {
  const int states = later_ahead.rows() - 1;
  const int leads = later_ahead.cols();
  const int causes = table.rows() - leads;
  const Variable moved =
      table.col_block(table.cols() - leads - states, states) * later_ahead.row_block(1, states);
  const Variable direct =
      stacked({moved.row_block(0, 1) + later_ahead.row_block(0, 1), moved.row_block(1, causes - 1)});
  return direct * inverse(identity(leads) - moved.row_block(causes, leads));
}

Variable with_news(const Variable& table, const Variable& news) {
  return plus_times(table.row_block(0, news.rows()), news, table.row_block(news.rows(), news.cols()));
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

Indices read_ends(Reader& reader) {
  const Indices ends = reader.list();
  require(!ends.empty(), "no block");
  require_below(ends, ends.size());
  for (int b = 0; b < ends.size(); ++b)
    require(ends[b] == b || (ends[b] > b && ends[b + 1] == ends[b]), "blocks that do not follow each other");
  return ends;
}

Tables Tables::without_derivatives() const {
  const Tables found{allocate<Variable>(by_regime.size()), states, leads, ends};
  for (int r = 0; r < by_regime.size(); ++r) found.by_regime[r] = by_regime[r].value;
  return found;
}

Tables Tables::showing_nothing() const {
  const Tables found{allocate<Variable>(by_regime.size()), states, leads, ends};
  for (int r = 0; r < by_regime.size(); ++r)
    found.by_regime[r] = by_regime[r].col_block(shown(), states + leads);
  return found;
}

Variable Outlook::rule_in(const Tables& tables) const {
  return with_news(tables.by_regime[table].col_block(0, tables.shown() + tables.states), news);
}

Foresight::Foresight(const Tables& tables, int horizon, Keeping keeping)
    : tables_(tables), end_(allocate<Node>(1).begin()) {
  end_->ahead = zeros(1 + tables.states, tables.leads);
  if (keeping == kAll) return;
  const int causes = tables.causes();
  const int columns = tables.by_regime[0].cols();
  const std::ptrdiff_t affordable = kMostOutlookEntries / (std::ptrdiff_t{causes} * (columns + kWidth));
  room_ = horizon + static_cast<int>(std::min<std::ptrdiff_t>(affordable, kMostOutlooks));
  nodes_ = static_cast<Node*>(allocate_bytes(static_cast<std::size_t>(room_) * sizeof(Node)));
  news_ = uninitialised(room_ * causes, tables.leads);
  rules_ = uninitialised(room_ * causes, columns);
}

const Outlook& Foresight::today(int block, Pattern pattern) {
  const int length = std::max(pattern.size(), 1);
  if (nodes_ != nullptr && count_ + length > room_) {
    count_ = 0;
    end_->first_earlier = nullptr;
  }
  Node* node = end_;
  const int regimes = tables_.regimes();
  for (int period = length - 1; period >= 0; --period)
    node = earlier(node, tables_.block_after(block, period) * regimes + regime_at(pattern, period));
  return *node;
}

Foresight::Node* Foresight::earlier(Node* later, int index) {
  for (Node* known = later->first_earlier; known != nullptr; known = known->sibling) {
    if (known->table == index) return known;
  }
  const Variable& table = tables_.by_regime[index];
  const int number = count_++;
  const auto add_node = [&](void* place, const Variable& news, const Variable& both) {
    const int kept = both.cols() - tables_.leads;
    const Variable ahead = both.block(0, kept, 1 + tables_.states, tables_.leads);
    return later->first_earlier = new (place) Node{
               {index, number, news, both.col_block(0, kept), ahead, later}, nullptr, later->first_earlier};
  };
  if (nodes_ == nullptr) {
    const Variable news = news_of(table, later->ahead);
    return add_node(allocate_bytes(sizeof(Node)), news, with_news(table, news));
  }
  const Scratch scratch;
  const Matrix news = news_.row_block(number * tables_.causes(), tables_.causes());
  const Matrix both = rules_.row_block(number * news.rows, news.rows);
  copy(news, news_of(table.value, later->ahead).value);
  copy(both, with_news(table.value, news).value);
  return add_node(nodes_ + number, news, both);
}

}  // namespace jaxdsge
