#include "memory.h"

#include <algorithm>
#include <memory>
#include <vector>

namespace jaxdsge {
namespace {

#ifdef JAXDSGE_SANITISE
constexpr bool kBlockForEach = true;  // so that the address sanitiser knows where each allocation ends
#else
constexpr bool kBlockForEach = false;
#endif
constexpr std::size_t kBlockBytes = std::size_t{4} << 20;
constexpr std::size_t kMostKeptBytes = std::size_t{256} << 20;

struct FreeBlock {
  void operator()(char* data) const { ::operator delete (data, std::align_val_t{kAlignment}); }
};

struct Block {
  std::unique_ptr<char, FreeBlock> data;
  std::size_t bytes = 0;
};

std::vector<Block>& own_blocks() {
  thread_local std::vector<Block> blocks;
  return blocks;
}

}  // namespace

void* allocate_in_next_block(std::size_t bytes) {
  std::vector<Block>& blocks = own_blocks();
  if (blocks.size() == stack_top.blocks) blocks.emplace_back();
  Block& block = blocks[stack_top.blocks];
  if (kBlockForEach || block.bytes <= bytes) {
    const std::size_t size = kBlockForEach ? bytes : std::max(bytes + kAlignment, kBlockBytes);
    block = Block();
    block.data.reset(static_cast<char*>(::operator new (size + kAlignment, std::align_val_t{kAlignment})));
    block.bytes = size;
  }
  char* data = block.data.get();
  stack_top = {data + bytes, data + block.bytes, stack_top.blocks + 1};
  return data;
}

void trim_memory() {
  std::vector<Block>& blocks = own_blocks();
  std::size_t count = 0;
  for (std::size_t bytes = 0; count < blocks.size(); ++count) {
    bytes += blocks[count].bytes;
    if (bytes > kMostKeptBytes) break;
  }
  blocks.resize(count);
}

}  // namespace jaxdsge
