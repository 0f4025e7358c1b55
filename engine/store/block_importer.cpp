#include "engine/store/block_importer.hpp"

#include "engine/content/blocks.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_uncommitted_size = size_t{16} << 20;

}  // namespace

void BlockImporter::add(Block block) {
  batch_size_ += sizeof block + block.encoded.size();
  batch_.push_back(std::move(block));
  if (batch_size_ >= max_uncommitted_size) commit();
}

File BlockImporter::finish() {
  if (!batch_.empty()) commit();
  return std::move(building_);
}

void BlockImporter::commit() {
  Writer writer = store_.write();
  writer.require_space_check();
  for (const Block& block : std::exchange(batch_, {})) {
    if (!blocks::add(writer, block.ref.hash, block.encoded)) {
      throw Error(EAGAIN, "pruning took a block that this content shares; try again");
    }
  }
  writer.commit();
  batch_size_ = 0;
}

}  // namespace trlmdb
