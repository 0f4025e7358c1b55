#include "replication/protocol/block_fetcher.hpp"

#include "engine/content/blocks.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t least_allowance = 8;
constexpr Uptime rate_period = std::chrono::seconds(1);
constexpr Uptime chunk_patience = std::chrono::seconds(3);  // Longer than a chunk waits to be stored.
constexpr size_t chunks_verified_together = 48;
constexpr size_t max_kept_lists = 4096;

}  // namespace

// Null if there is nothing to wait for.
BlockFetcher::Wanted* BlockFetcher::want(const Transaction& txn, const BlockRef& ref,
                                         const std::shared_ptr<Transfer>& transfer) {
  if (ref.is_hole() || txn.find_block(ref.hash)) return nullptr;
  const auto [found, is_new] = wanted_.emplace(ref.hash, Wanted{ref, transfer});
  if (is_new) {
    queued_[transfer->number].push_back(ref.hash);
    transfer->missing += ref.data_size;
  }
  return found->second.state == Wanted::State::complete ? nullptr : &found->second;
}

void BlockFetcher::need(const Transaction& txn, const Operation& version) {
  want(txn, version.content.root.value(),
       std::make_shared<Transfer>(
           Transfer{version.stamp, version.path, version.content.size, transfer_count_++}));
}

bool BlockFetcher::is_incomplete(const Digest& root) const {
  const auto found = wanted_.find(root);
  return found != wanted_.end() && found->second.state != Wanted::State::complete;
}

const BlockFetcher::Transfer* BlockFetcher::transfer_of(const Digest& hash) const {
  const auto found = wanted_.find(hash);
  return found == wanted_.end() ? nullptr : found->second.transfer.get();
}

// About a second's worth, so that a slow link claims little.
size_t BlockFetcher::allowance() {
  while (!arrival_times_.empty() && (arrival_times_.size() > max_requested_blocks ||
                                     node_.clock() - arrival_times_.front() > rate_period)) {
    arrival_times_.pop_front();
  }
  return std::min(least_allowance + arrival_times_.size(), max_requested_blocks);
}

// False if it is left to another session.
bool BlockFetcher::request(const Transaction& txn, const Digest& hash, std::string& hashes) {
  Wanted& block = wanted_.at(hash);
  if (txn.find_block(hash)) {
    block.transfer->missing -= block.ref.data_size;
    complete(block);
  } else if (const auto list = leftovers_.lists.extract(hash);
             list && BlockView::matches(block.ref, list.mapped())) {
    take_in(txn, block, list.mapped());
  } else if (node_.claimed_chunks.is_anothers(hash, this, node_.clock())) {
    return false;
  } else if (const auto chunk = early_.take(hash)) {
    accept(txn, block, *chunk);
  } else {
    if (block.ref.level == 0) node_.claimed_chunks.hold(hash, this, node_.clock() + chunk_patience);
    block.state = Wanted::State::requested;
    requested_++;
    hashes += view(hash);
  }
  return true;
}

std::string BlockFetcher::take_requests() {
  std::string hashes;
  if ((queued_.empty() && left_to_others_.empty()) || requested_ > allowance() / 2) return hashes;
  const auto has_room = [this, limit = allowance()] {
    return requested_ < limit && unstored_size_ < max_unstored_size;
  };
  const Transaction txn = node_.store.read();
  std::erase_if(left_to_others_,
                [&](const Digest& hash) { return has_room() && request(txn, hash, hashes); });
  while (!queued_.empty() && has_room()) {
    std::vector<Digest>& stack = queued_.begin()->second;
    const Digest hash = stack.back();
    stack.pop_back();
    if (stack.empty()) queued_.erase(queued_.begin());
    if (!request(txn, hash, hashes)) left_to_others_.push_back(hash);
  }
  return hashes;
}

void BlockFetcher::on_block(const Digest& hash, std::string_view encoded) {
  const auto found = wanted_.find(hash);
  Decoder::require(found != wanted_.end() && found->second.state == Wanted::State::requested,
                   "a block was not asked for");
  requested_--;
  arrival_times_.push_back(node_.clock());
  accept(node_.store.read(), found->second, encoded);
}

void BlockFetcher::accept(const Transaction& txn, Wanted& block, std::string_view encoded) {
  const Digest& hash = block.ref.hash;
  const BlockView arrived(hash, encoded);
  if (arrived.level() > 0) arrived.verify_identity();
  Decoder::require(BlockView::matches(block.ref, encoded), "a block does not fit its reference");
  current_ = block.transfer;
  if (block.ref.level == 0) {
    node_.claimed_chunks.hold(hash, this, node_.clock() + chunk_patience);
    current_->fetched += block.ref.size;
    current_->fetched_as_stored += encoded.size();
  }
  take_in(txn, block, encoded);
  if (arrived.level() == 0) unverified_.push_back(hash);
  if (unverified_.size() >= chunks_verified_together) verify_arrivals();
}

void BlockFetcher::verify_arrivals() {
  std::vector<BlockView> chunks;
  for (const Digest& hash : std::exchange(unverified_, {}))
    chunks.emplace_back(hash, wanted_.at(hash).encoded);
  if (BlockView::are_genuine(chunks)) return;
  has_met_forgery_ = true;
  for (const BlockView& chunk : chunks) chunk.verify_identity();  // It says what is wrong.
}

void BlockFetcher::take_in(const Transaction& txn, Wanted& block, std::string_view encoded) {
  block.state = Wanted::State::awaiting_children;
  block.encoded = encoded;
  block.transfer->missing -= block.ref.data_size;
  const std::vector<BlockRef> children =
      block.ref.level == 0 ? std::vector<BlockRef>() : BlockView(block.ref.hash, encoded).children();
  for (auto child = children.rbegin(); child != children.rend(); ++child) {
    if (Wanted* const missing = want(txn, *child, block.transfer)) {
      missing->parents.push_back(block.ref.hash);
      block.missing_children++;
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

bool BlockFetcher::store_complete(Writer& writer) {
  verify_arrivals();
  Decoder::require(!has_met_forgery_, "a block does not match its hash");
  bool stored_all = true;
  for (const Digest& hash : complete_) {
    const std::string& encoded = wanted_.at(hash).encoded;
    if (encoded.empty()) continue;
    writer.require_space_check();
    stored_all &= blocks::add(writer, hash, encoded, blocks::Loose::received);
  }
  return stored_all;
}

void BlockFetcher::forget_complete() {
  for (const Digest& hash : std::exchange(complete_, {})) {
    wanted_.erase(hash);
    node_.claimed_chunks.release(hash, this);
  }
  unstored_size_ = 0;
  if (wanted_.empty()) current_.reset();
}

void BlockFetcher::abandon() {
  if (leftovers_.lists.size() > max_kept_lists) leftovers_.lists.clear();
  for (auto& [hash, block] : wanted_) {
    if (block.state == Wanted::State::awaiting_children) leftovers_.lists[hash] = std::move(block.encoded);
  }
  node_.claimed_chunks.release_all(this);
  wanted_.clear();
  queued_.clear();
  left_to_others_.clear();
  unverified_.clear();
  complete_.clear();
  current_.reset();
  requested_ = unstored_size_ = 0;
}

}  // namespace trlmdb::replication
