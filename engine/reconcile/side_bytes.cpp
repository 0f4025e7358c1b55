#include "engine/reconcile/side_bytes.hpp"

#include "engine/content/blocks.hpp"
#include "engine/content/values.hpp"

namespace trlmdb::reconcile {

ContentEditor bytes_of(const Transaction& txn, const Side& side) {
  const Content& content = side.entry.content;
  if (content.root) return ContentEditor(*content.root);
  std::string scratch;
  return ContentEditor(side.value ? std::string_view(*side.value)
                                  : values::load(txn, side.entry.stamp, content, scratch));
}

std::string read_range(const Transaction& txn, const ContentEditor& bytes, uint64_t offset, uint64_t end) {
  std::string part(std::min<uint64_t>(end - offset, copying_step), '\0');
  part.resize(bytes.read(txn, offset, part));
  return part;
}

void fold(Transaction& txn, ContentEditor& bytes, ContentEditor::Tail tail) {
  // Adding a block could move those that are being read.
  std::vector<Block> built;
  const ContentEditor::Step step = bytes.build_step(
      txn, [&](Block block) { built.push_back(std::move(block)); }, tail);
  for (const Block& block : built) blocks::add(txn, block.ref.hash, block.encoded);
  bytes.take_step(step);
  txn.bound_memory();
}

void store_in(Side& side, Transaction& txn, ContentEditor& bytes) {
  side.is_stored = false;
  if (bytes.size() <= max_small_size) {
    side.entry.content = Content::whole(side.value.emplace(read_range(txn, bytes, 0, bytes.size())));
    return;
  }
  while (bytes.differs_from_base()) fold(txn, bytes, ContentEditor::Tail::store);
  side.value.reset();
  side.entry.content = Content::in_blocks(bytes.base().value());
}

}  // namespace trlmdb::reconcile
