#include "replication/protocol/receiver.hpp"

#include <algorithm>
#include <numeric>

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t max_expected_size = uint64_t{16} << 20;
constexpr size_t max_batches = 64;
constexpr size_t max_unstored_size = size_t{8} << 20;

// While more is on its way, what is ready waits this long to share a commit with it.
constexpr Uptime gathering_time = 20ms;
constexpr Uptime claim_patience = 2s;
constexpr Uptime pause_when_full = 1s;
constexpr Uptime saving_interval = 2s;

[[noreturn]] void start_again() {
  throw Error(ENODATA, "a block was pruned during the transfer");
}

}  // namespace

Receiver::Receiver(NodeContext& node, std::string peer, Origin origin, std::string& out)
    : node_(node),
      peer_(std::move(peer)),
      origin_(origin),
      out_(out),
      fetcher_(node.store),
      marks_(arrivals::peer_marks(node.store.read(), peer_)),
      saved_marks_(marks_),
      saved_at_(node.clock()) {
  Encoder bookmark;
  marks_.received.encode(bookmark);
  append_message(out_, {kind::subscribe, bookmark.bytes()});
}

Receiver::~Receiver() {
  std::erase_if(node_.claims, [&](const auto& claim) { return claim.second == &last_progress_; });
}

bool Receiver::is_awaiting() const {
  return fetcher_.is_waiting() || !std::ranges::all_of(batches_, &Batch::answered);
}

void Receiver::on_bytes() {
  if (is_awaiting()) last_progress_ = node_.clock();
}

void Receiver::on_offer(Offer offer) {
  Decoder::require(offers_.size() < max_unanswered_offers, "the peer offers too much at once");
  offers_.push_back(std::move(offer));
}

void Receiver::on_answer(std::string_view bytes) {
  const auto batch = std::ranges::find(batches_, false, &Batch::answered);
  Decoder::require(batch != batches_.end(), "an answer was not asked for");
  expected_size_ += bytes.size() - batch->size;
  batch->size = bytes.size();
  batch->answered = true;
  batch->answer = bytes;
  const Transaction txn = node_.store.read();
  for (Decoder in(bytes); !in.done();) {
    const Content content = Delivery::decode(in).op.content;
    if (!content.root || !content.has_blocks()) continue;
    if (!building_) building_ = node_.store.locks().shared(Locks::Role::building);
    fetcher_.need(txn, *content.root);
    batch->roots.push_back(content.root->hash);
  }
}

// A full store keeps what it has been sent, and asks for no more. Its own writes still go out.
void Receiver::advance() {
  if (node_.clock() < paused_until_) return;
  try {
    if (!obstacle_.empty()) save_progress();
    take_in();
    obstacle_.clear();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
    obstacle_ = error.what();
    paused_until_ = node_.clock() + pause_when_full;
  }
}

void Receiver::take_in() {
  apply_ready();
  while (!offers_.empty() && batches_.size() < max_batches && expected_size_ < max_expected_size &&
         want_from(offers_.front())) {
    offers_.pop_front();
    if (batches_.size() == 1 && batches_.front().answered) apply_ready();
  }
  if (const std::string hashes = fetcher_.take_requests(); !hashes.empty()) {
    append_message(out_, {kind::fetch, hashes});
  }
  if (fetcher_.unstored_size() >= max_unstored_size || node_.clock() - saved_at_ >= saving_interval) {
    save_progress();
  }
}

bool Receiver::is_claimed_elsewhere(const Stamp& stamp) const {
  const auto claim = node_.claims.find(stamp);
  return claim != node_.claims.end() && claim->second != &last_progress_ &&
         node_.clock() - *claim->second < claim_patience;
}

// False if another session is fetching some of it: once that is here, less will be missing.
bool Receiver::want_from(const Offer& offer) {
  if (waits_for_ && is_claimed_elsewhere(*waits_for_)) return false;
  waits_for_.reset();
  Batch batch{offer.end, offer.ends_inside_transaction};
  std::string bitmap((offer.items.size() + 7) / 8, '\0');
  std::optional<uint64_t> transaction;
  const Transaction txn = node_.store.read();
  for (size_t i = 0; i < offer.items.size(); i++) {
    const Offer::Item& item = offer.items[i];
    if (holds(txn, item.id)) continue;
    if (std::exchange(transaction, item.transaction) != item.transaction) {
      if (is_claimed_elsewhere(item.id.stamp)) {
        waits_for_ = item.id.stamp;
        return false;
      }
      batch.claims.push_back(item.id.stamp);
    }
    bitmap[i / 8] = static_cast<char>(bitmap[i / 8] | 1 << (i % 8));
    batch.size += item.size;
    batch.answered = false;
  }
  for (const Stamp& stamp : batch.claims) node_.claims[stamp] = &last_progress_;
  if (!batch.answered) last_progress_ = node_.clock();
  expected_size_ += batch.size;
  batches_.push_back(std::move(batch));
  append_message(out_, {kind::want, bitmap});
  return true;
}

size_t Receiver::count_ready() {
  size_t count = 0;
  for (Batch& batch : batches_) {
    while (!batch.roots.empty() && !fetcher_.is_incomplete(batch.roots.back())) batch.roots.pop_back();
    if (!batch.answered || !batch.roots.empty()) break;
    count++;
  }
  return count;
}

void Receiver::apply_ready() {
  const size_t ready = count_ready();
  if (ready == 0) return;
  if (!ready_since_) ready_since_ = node_.clock();
  if (is_awaiting() && node_.clock() - *ready_since_ < gathering_time) return;

  size_t whole = ready;
  while (whole > 0 && batches_[whole - 1].ends_inside_transaction) whole--;
  if (whole > 0) apply(whole);
  for (size_t count = whole; count < ready; count++) spool_front();
  ready_since_.reset();
  if (batches_.empty() && !inside_transaction_) building_ = File();
}

void Receiver::apply(size_t count) {
  const auto batches =
      std::ranges::subrange(batches_.begin(), batches_.begin() + static_cast<ptrdiff_t>(count));
  const arrivals::PeerMarks marks{batches.back().end, marks_.acknowledged};
  // With nothing new in them, the bookmark alone is not worth a commit now.
  if (spool_ || std::ranges::any_of(batches, [](const Batch& batch) { return batch.size > 0; })) {
    Writer writer = node_.store.write();
    if (!fetcher_.store_complete(writer)) start_again();
    std::optional<uint64_t> transaction;
    uint64_t offset = 0;
    for (const size_t size : spooled_sizes_) {
      apply_answer(writer, spool_.read_at(std::exchange(offset, offset + size), size), transaction);
    }
    for (const Batch& batch : batches) apply_answer(writer, batch.answer, transaction);
    arrivals::set_peer_marks(writer, peer_, marks);
    writer.commit();
    fetcher_.forget_complete();
    saved_marks_ = marks;
    saved_at_ = node_.clock();
  }
  marks_ = marks;
  reached_ = marks.received.position;
  append_message(out_, {kind::ack, Encoder().varint(marks.received.position.number).bytes()});

  for (; count > 0; count--) drop_front();
  release_claims(spooled_claims_);
  spool_ = File();
  spooled_sizes_.clear();
  inside_transaction_ = false;
}

void Receiver::apply_answer(Writer& writer, std::string_view answer,
                            std::optional<uint64_t>& transaction) const {
  for (Decoder in(answer); !in.done();) {
    const Delivery delivery = Delivery::decode(in);
    if (std::exchange(transaction, delivery.transaction) != delivery.transaction) {
      writer.start_transaction(origin_);
    }
    writer.apply(delivery.op, delivery.value);
  }
}

void Receiver::spool_front() {
  Batch& batch = batches_.front();
  if (!batch.answer.empty()) {
    if (!spool_) spool_ = File::unnamed(node_.store.side_files().path("spool"));
    spool_.write_at(std::accumulate(spooled_sizes_.begin(), spooled_sizes_.end(), uint64_t{0}), batch.answer);
    spooled_sizes_.push_back(batch.answer.size());
  }
  spooled_claims_.insert(spooled_claims_.end(), batch.claims.begin(), batch.claims.end());
  batch.claims.clear();
  inside_transaction_ = true;
  drop_front();
}

void Receiver::drop_front() {
  release_claims(batches_.front().claims);
  expected_size_ -= batches_.front().size;
  batches_.pop_front();
}

void Receiver::release_claims(std::vector<Stamp>& claims) {
  for (const Stamp& stamp : std::exchange(claims, {})) {
    const auto claim = node_.claims.find(stamp);
    if (claim != node_.claims.end() && claim->second == &last_progress_) node_.claims.erase(claim);
  }
}

void Receiver::save_progress() {
  saved_at_ = node_.clock();
  if (marks_ == saved_marks_ && fetcher_.unstored_size() == 0) return;
  Writer writer = node_.store.write();
  const bool stored_all = fetcher_.store_complete(writer);
  arrivals::set_peer_marks(writer, peer_, marks_);
  writer.commit();
  fetcher_.forget_complete();
  saved_marks_ = marks_;
  if (!stored_all) start_again();
}

void Receiver::finish() {
  save_progress();
}

}  // namespace trlmdb::replication
