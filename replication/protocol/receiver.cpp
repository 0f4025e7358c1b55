#include "replication/protocol/receiver.hpp"

#include <algorithm>

#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "replication/protocol/offers.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t first_expected_size = 1024;
constexpr uint64_t max_expected_size = uint64_t{16} << 20;
constexpr size_t max_batches = 64;
constexpr size_t max_remembered_copies = 64;

// While more is on its way, what is ready waits this long to share a commit with it.
constexpr Uptime gathering_time = 20ms;
constexpr Uptime claim_patience = 1s;
constexpr Uptime saving_interval = 1s;
constexpr Uptime pace_period = 1s;

// A copy that is new here has, up to some point, the log of the one that was seen last.
arrivals::PeerMarks marks_for(const Transaction& txn, const Partner& partner) {
  const std::string key = partner.marks_key();
  return arrivals::peer_marks(txn, txn.row(Table::bookmarks, key) ? key : partner.name);
}

}  // namespace

Receiver::Receiver(NodeContext& node, const Partner& partner, Leftovers& leftovers, Origin origin,
                   std::string& out)
    : node_(node),
      partner_(partner),
      origin_(origin),
      out_(out),
      early_(node),
      fetcher_(node, leftovers, early_),
      setbacks_(node, leftovers),
      marks_(marks_for(node.store.read(), partner)),
      saved_marks_(marks_),
      saved_at_(node.clock()),
      spool_(node.store, partner.marks_key(), marks_.received),
      pace_since_(saved_at_) {
  marks_.last_seen = node.store.stamps().now();
  subscribe();
}

Receiver::~Receiver() {
  forget_stream();
}

bool Receiver::is_awaiting() const {
  return fetcher_.is_waiting() || !std::ranges::all_of(stream_.batches, &Batch::answered);
}

void Receiver::on_offer(Offer offer) {
  if (state_ != State::running) return;
  Decoder::require(stream_.offers.size() < max_unanswered_offers, "the peer offers too much at once");
  stream_.offered_until = offer.end.bookmark.position;
  on_log_end(stream_.offered_until);
  stream_.offers.push_back(std::move(offer));
}

void Receiver::on_log_end(Position position) {
  if (position <= peer_log_end_) return;
  peer_log_end_ = position;
  // The file that is in the way may have been removed, also too late for the detour that is being tried.
  if (state_ == State::stalled || marks_.backlog.is_detour) setbacks_.hurry(Setbacks::Haste::some);
}

// Returns the number of operations.
uint64_t Receiver::need_blocks(std::string_view answer, std::vector<Digest>& roots) {
  uint64_t count = 0;
  for (Decoder in(answer); !in.done(); count++) {
    const Operation op = Delivery::decode(in).op;
    if (!op.content.has_blocks()) continue;
    if (!building_) building_ = node_.store.locks().shared(Locks::Role::building);
    fetcher_.need(node_.store.read(), op);
    roots.push_back(op.content.root.value().hash);
  }
  return count;
}

void Receiver::on_answer(std::string_view bytes) {
  if (state_ != State::running) return;
  const auto batch = std::ranges::find(stream_.batches, false, &Batch::answered);
  Decoder::require(batch != stream_.batches.end(), "an answer was not asked for");
  stream_.expected_size += bytes.size() - batch->size;
  stream_.received_size += bytes.size();
  pace_bytes_ += bytes.size();
  batch->size = bytes.size();
  batch->answered = true;
  batch->answer = bytes;
  need_blocks(bytes, batch->roots);
}

void Receiver::on_block(const Digest& hash, std::string_view encoded) {
  if (state_ != State::running) return;
  fetcher_.on_block(hash, encoded);
  stream_.received_size += encoded.size();
  pace_bytes_ += encoded.size();
}

void Receiver::advance() {
  try {
    early_.drop_if_unused();
    if (state_ == State::running) take_in();
    if (halt_) recover_from(*std::exchange(halt_, {}));
    try_again_if_due();
    if (!partner_.gives && node_.clock() - saved_at_ >= saving_interval) save_progress();
  } catch (const Error& error) {
    if (error.code() == ENOSPC) return recover_from_full_store(error);
    // Pruning here has taken a block that was counted on.
    if (error.code() != ENODATA) throw;
    start_again();
  }
}

void Receiver::take_in() {
  measure_pace();
  apply_ready();
  // A connection that may not last begins with little, so that what it brings can be used.
  const auto has_room = [&] {
    return stream_.batches.size() < (stream_.offers_settled == 0 ? 1 : max_batches) &&
           stream_.expected_size < std::min(first_expected_size + stream_.received_size, max_expected_size);
  };
  while (!stream_.offers.empty() && has_room() && want_from(stream_.offers.front())) {
    stream_.offers.pop_front();
    if (stream_.batches.size() == 1 && stream_.batches.front().answered) apply_ready();
  }
  if (state_ == State::running) fetch_blocks();
}

// Early chunks fill a commit with no word from the peer, so no message would bring this back for the next.
void Receiver::fetch_blocks() {
  for (bool is_full = true; is_full;) {
    if (const std::string hashes = fetcher_.take_requests(); !hashes.empty()) {
      append_message(out_, {kind::fetch, hashes});
    }
    is_full = fetcher_.unstored_size() >= BlockFetcher::max_unstored_size;
    if (!fetcher_.is_waiting()) apply_ready();
    if (is_full || node_.clock() - saved_at_ >= saving_interval ||
        (fetcher_.waits_for_other_sessions() && fetcher_.unstored_size() > 0)) {
      save_progress();
      require_room_for_transfer();
    }
  }
}

void Receiver::measure_pace() {
  const Uptime now = node_.clock();
  if (!is_awaiting() && pace_bytes_ == 0) pace_since_ = now;
  if (now - pace_since_ < pace_period) return;
  const auto period_ms = static_cast<uint64_t>((now - std::exchange(pace_since_, now)).count());
  const uint64_t pace = std::exchange(pace_bytes_, 0) * 1000 / period_ms;
  Lead& lead = node_.lead;
  if (!spool_.end()) return bytes_per_second_.reset();
  bytes_per_second_ = pace;
  if (pace > 0 && (lead.holder == this || now >= lead.until || pace > 2 * lead.bytes_per_second)) {
    lead = {this, pace, now + 3 * pace_period};
  }
}

bool Receiver::lacks(const Transaction& txn, const OperationId& id) const {
  if (!is_auditing_ || id.is_version()) return !trlmdb::holds(txn, id);
  const auto live = tree::find(txn, id.path, id.kind);
  return live && live->stamp == id.target ? !history::find(txn, id) : !trlmdb::holds(txn, id);
}

// Once another session has brought some of it, less will be missing.
bool Receiver::must_wait_for_others(const Offer& offer, const std::vector<Stamp>& claims) {
  const Uptime now = node_.clock();
  const Lead& lead = node_.lead;
  if (!claims.empty() && offer.end.inside_unit && lead.holder != this && now < lead.until &&
      bytes_per_second_ && *bytes_per_second_ <= 2 * lead.bytes_per_second) {
    return true;
  }
  const auto claimed = std::ranges::find_if(
      claims, [&](const Stamp& stamp) { return node_.claimed_units.is_anothers(stamp, this, now); });
  if (claimed != claims.end()) stream_.waits_for = *claimed;
  return claimed != claims.end();
}

// False if the offer has to wait.
bool Receiver::want_from(const Offer& offer) {
  if (stream_.waits_for && node_.claimed_units.is_anothers(*stream_.waits_for, this, node_.clock()))
    return false;
  stream_.waits_for.reset();
  Batch batch{offer.end, offer.is_history};
  std::string bitmap((offer.items.size() + 7) / 8, '\0');
  std::optional<uint64_t> unit;
  std::optional<std::string> refusal;
  Decoder unasked(offer.unasked);
  const Transaction txn = node_.store.read();
  const forgotten::Horizon horizon = forgotten::horizon(txn);
  for (size_t i = 0; i < offer.items.size(); i++) {
    const Offer::Item& item = offer.items[i];
    const std::string_view delivery = offer.unasked.empty() ? "" : unasked.string();
    if (!lacks(txn, item.id) ||
        is_forgotten(txn, horizon, item, offer.is_history ? Offered::as_history : Offered::in_the_log))
      continue;
    if (auto reason = setbacks_.refusal_of(item.id)) {
      refusal = std::move(reason);
      batch.passed_over++;
      continue;
    }
    if (std::exchange(unit, item.unit) != item.unit) batch.claims.push_back(item.id.stamp);
    batch.count++;
    if (!offer.unasked.empty()) {
      batch.size = batch.answer.append(delivery).size();
      continue;
    }
    bitmap[i / 8] = static_cast<char>(bitmap[i / 8] | 1 << (i % 8));
    batch.size += item.size;
    batch.answered = false;
  }
  if (refusal && !offer.is_history) {
    if (stream_.batches.empty()) stall("cannot take " + *refusal + ". Later writes wait behind it");
    return false;
  }
  if (must_wait_for_others(offer, batch.claims)) return false;
  if (refusal) setbacks_.note("history lacks a version of " + *refusal, stream_.received_size);
  for (const Stamp& stamp : batch.claims)
    node_.claimed_units.hold(stamp, this, node_.clock() + claim_patience);
  stream_.expected_size += batch.size;
  largest_answer_ = std::max(largest_answer_, batch.size);
  stream_.received_size += batch.answer.size();
  need_blocks(batch.answer, batch.roots);
  stream_.batches.push_back(std::move(batch));
  append_message(out_, {kind::want, bitmap});
  return true;
}

bool Receiver::are_here(std::vector<Digest>& roots) const {
  while (!roots.empty() && !fetcher_.is_incomplete(roots.back())) roots.pop_back();
  return roots.empty();
}

void Receiver::apply_ready() {
  spool_open_unit();
  size_t whole = 0;
  for (size_t count = 1; count <= stream_.batches.size() && are_here(stream_.spooled_roots); count++) {
    Batch& batch = stream_.batches[count - 1];
    if (!batch.answered || !are_here(batch.roots)) break;
    if (!batch.end.inside_unit) whole = count;
  }
  if (whole == 0) return;
  if (!stream_.ready_since) stream_.ready_since = node_.clock();
  if (is_awaiting() && !halt_ && node_.clock() - *stream_.ready_since < gathering_time) return;
  apply(whole);
  stream_.ready_since.reset();
  spool_open_unit();
  if (stream_.batches.empty() && !spool_.end() && std::exchange(building_, File())) early_.look_for_room();
}

void Receiver::apply(size_t count) {
  arrivals::PeerMarks marks = marks_;
  bool has_news = stream_.spooled_count > 0;
  for (size_t i = 0; i < count; i++) {
    marks.passed_over += stream_.batches[i].passed_over;
    has_news |= stream_.batches[i].size > 0;
  }
  marks.received = stream_.batches[count - 1].end.bookmark;
  marks.backlog = stream_.batches[count - 1].end.backlog;
  // A failure uses the spool up, so the rest of its unit must not be applied when the connection ends.
  state_ = State::starting;
  if (has_news) write_batches(count, marks);  // The bookmark alone is not worth a commit now.
  state_ = State::running;
  marks_ = marks;
  reached_ = marks.received.position;
  for (; count > 0; count--) drop_front();
  spool_.clear();
  stream_.spooled_count = 0;
  if (node_.lead.holder == this) node_.lead = {};
  append_message(
      out_, {kind::ack, Ack{*reached_, stream_.offers_settled, marks.backlog.size + marks.passed_over}.encode(
                            partner_.protocol)});
  if (holds() >= peer_log_end_) {
    setbacks_.clear();
    is_auditing_ = false;
    stream_.received_size = std::min(stream_.received_size, max_expected_size);
  }
}

void Receiver::write_batches(size_t count, const arrivals::PeerMarks& marks) {
  Writer writer = node_.store.write();
  if (!fetcher_.store_complete(writer)) throw Error(ENODATA, "a block was pruned during the transfer");
  std::optional<uint64_t> unit;
  // Protocol 2 gives a long unit offers of its own, and may number it anew on a new connection.
  bool is_one_unit = partner_.protocol > 1;
  const auto write = [&](std::string_view answer) {
    for (Decoder in(answer); !in.done();) {
      const Delivery delivery = Delivery::decode(in);
      if (!unit || (*unit != delivery.unit && !is_one_unit)) writer.start_transaction(origin_);
      unit = delivery.unit;
      if (is_auditing_ && !delivery.op.is_version() && lacks(writer, delivery.op)) {
        writer.reinstate(delivery.op);
      } else {
        writer.apply(delivery.op, delivery.value);
      }
    }
  };
  is_one_unit &= spool_.end().has_value();
  spool_.drain(write);
  for (size_t i = 0; i < count; i++) {
    const Batch& batch = stream_.batches[i];
    write(batch.answer);
    is_one_unit = batch.end.inside_unit && partner_.protocol > 1;
    if (!batch.end.inside_unit) unit.reset();
  }
  save_marks(writer, marks);
  writer.commit();
  fetcher_.forget_complete();
  saved_marks_ = marks;
  saved_at_ = node_.clock();
}

void Receiver::spool_open_unit() {
  while (!stream_.batches.empty() && stream_.batches.front().answered &&
         stream_.batches.front().end.inside_unit) {
    const Batch& batch = stream_.batches.front();
    spool_.add(marks_.received, batch.end, batch.answer);
    stream_.spooled_roots.insert(stream_.spooled_roots.end(), batch.roots.begin(), batch.roots.end());
    stream_.spooled_count += batch.count;
    drop_front();
  }
}

void Receiver::drop_front() {
  for (const Stamp& stamp : stream_.batches.front().claims) node_.claimed_units.release(stamp, this);
  stream_.expected_size -= stream_.batches.front().size;
  stream_.offers_settled++;
  stream_.batches.pop_front();
}

void Receiver::save_marks(Writer& writer, const arrivals::PeerMarks& marks) const {
  arrivals::set_peer_marks(writer, partner_.name, marks);
  if (!partner_.copy) return;
  const std::string key = partner_.marks_key();
  if (!writer.row(Table::bookmarks, key) &&
      arrivals::count_copies(writer, partner_.name) >= max_remembered_copies) {
    arrivals::forget_copies(writer, partner_.name);
  }
  arrivals::set_peer_marks(writer, key, marks);
}

void Receiver::save_progress() {
  saved_at_ = node_.clock();
  if (marks_ == saved_marks_ && fetcher_.unstored_size() == 0) return;
  Writer writer = node_.store.write();
  const bool stored_all = fetcher_.store_complete(writer);
  save_marks(writer, marks_);
  writer.commit();
  fetcher_.forget_complete();
  saved_marks_ = marks_;
  if (!stored_all) throw Error(ENODATA, "a block was pruned during the transfer");
}

void Receiver::finish() {
  if (state_ == State::running) {
    stream_.ready_since = Uptime{} - gathering_time;
    apply_ready();
  }
  marks_.incoming = incoming().value_or(marks_.incoming);
  marks_.last_seen = node_.store.stamps().now();
  save_progress();
}

std::optional<Position> Receiver::holds() const {
  return marks_.backlog.empty() && marks_.passed_over == 0 ? reached_ : std::nullopt;
}

// What has not been looked at yet counts, though some of it may be here.
std::optional<uint64_t> Receiver::incoming() const {
  if (!partner_.gives) return 0;
  if (peer_log_end_ == Position{} && !reached_) return std::nullopt;
  const Position offered =
      std::max(stream_.offered_until, state_ == State::running ? Position{} : marks_.received.position);
  uint64_t count = peer_log_end_.number - std::min(offered, peer_log_end_).number + stream_.spooled_count;
  for (const Offer& offer : stream_.offers) count += offer.is_history ? 0 : offer.items.size();
  for (const Batch& batch : stream_.batches) count += batch.is_history ? 0 : batch.count;
  const Backlog& backlog = spool_.end() ? spool_.end()->backlog : marks_.backlog;
  return count + backlog.size + marks_.passed_over;
}

}  // namespace trlmdb::replication
