#include "replication/protocol/block_fetcher.hpp"

#include "engine/content/blocks.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {

// Null if there is nothing to wait for.
BlockFetcher::Wanted* BlockFetcher::want(const Transaction& txn, const BlockRef& ref, uint64_t root_number) {
  if (ref.is_hole() || txn.find_block(ref.hash)) return nullptr;
  const auto [found, is_new] = wanted_.emplace(ref.hash, Wanted{ref, root_number});
  if (is_new) queued_[root_number].push_back(ref.hash);
  return found->second.state == Wanted::State::complete ? nullptr : &found->second;
}

void BlockFetcher::need(const Transaction& txn, const BlockRef& root) {
  want(txn, root, root_count_++);
}

bool BlockFetcher::is_incomplete(const Digest& root) const {
  const auto found = wanted_.find(root);
  return found != wanted_.end() && found->second.state != Wanted::State::complete;
}

std::string BlockFetcher::take_requests() {
  std::string hashes;
  if (requested_ > max_requested_blocks / 2) return hashes;
  for (; !queued_.empty() && requested_ < max_requested_blocks; requested_++) {
    std::vector<Digest>& stack = queued_.begin()->second;
    wanted_.at(stack.back()).state = Wanted::State::requested;
    hashes += view(stack.back());
    stack.pop_back();
    if (stack.empty()) queued_.erase(queued_.begin());
  }
  return hashes;
}

void BlockFetcher::on_block(const Digest& hash, std::string_view encoded) {
  const auto found = wanted_.find(hash);
  Decoder::require(found != wanted_.end() && found->second.state == Wanted::State::requested,
                   "a block was not asked for");
  Wanted& block = found->second;
  const BlockView received(hash, encoded);
  received.verify_identity();
  Decoder::require(BlockView::matches(block.ref, encoded), "a block does not fit its reference");
  requested_--;
  block.state = Wanted::State::awaiting_children;
  block.encoded = encoded;
  if (const std::vector<BlockRef> children = received.children(); !children.empty()) {
    const Transaction txn = store_.read();
    for (auto child = children.rbegin(); child != children.rend(); ++child) {
      if (Wanted* const missing = want(txn, *child, block.root_number)) {
        missing->parents.push_back(hash);
        block.missing_children++;
      }
    }
  }
  if (block.missing_children == 0) complete(block);
}

void BlockFetcher::complete(Wanted& block) {
  block.state = Wanted::State::complete;
  complete_.push_back(block.ref.hash);
  unstored_size_ += block.encoded.size();
  for (const Digest& hash : block.parents) {
    if (Wanted& parent = wanted_.at(hash); --parent.missing_children == 0) complete(parent);
  }
}

bool BlockFetcher::store_complete(Writer& writer) const {
  bool stored_all = true;
  for (const Digest& hash : complete_) {
    writer.require_space_check();
    stored_all &= blocks::add(writer, hash, wanted_.at(hash).encoded, blocks::Loose::received);
  }
  return stored_all;
}

void BlockFetcher::forget_complete() {
  for (const Digest& hash : std::exchange(complete_, {})) wanted_.erase(hash);
  unstored_size_ = 0;
}

}  // namespace trlmdb::replication
