#include "replication/bucket/sync/syncer.hpp"

#include <fmt/core.h>

#include <ranges>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/content/cache_queue.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/directives.hpp"
#include "engine/upkeep/sweep.hpp"
#include "replication/bucket/sync/losses.hpp"
#include "replication/bucket/sync/pins.hpp"

namespace trlmdb::replication::bucket {
namespace {

using Leased = catalog::Standing::Leased;

constexpr size_t rows_in_a_commit = 4096;
constexpr size_t max_strangers_tried = 8;
constexpr size_t chunks_in_a_fetch = 128;
constexpr int max_looks = 16;
constexpr Uptime longest_fill = std::chrono::seconds(30);

ListedSegments segments_in(const Page& page) {
  ListedSegments listed;
  for (const Listed& object : page.objects) {
    if (const auto id = SegmentId::parse(object.name)) listed.emplace(*id, object.size);
  }
  return listed;
}

}  // namespace

std::string own_object(const Context& context, const std::string& in_folder) {
  return in_folder +
         context.vault.key().alias(
             Encoder().u64(static_cast<uint64_t>(context.store.copy_id())).raw(in_folder).bytes());
}

Syncer::Syncer(const Context& context, Cache& cache, Gaps gaps)
    : context_(context),
      cache_(cache),
      gaps_(gaps),
      reader_(std::in_place, context, gaps),
      writer_(context, [this] { cache_.trim(Cache::Trim::to_the_limit); }),
      audit_(context) {}

void Syncer::change(const std::function<void(catalog::Standing&)>& edit) const {
  catalog::Standing now = standing();
  edit(now);
  if (now != standing()) context_.commit([&](Writer& writer) { catalog::change(writer, edit); });
}

bool Syncer::may_write() const {
  return context_.role == Context::Role::mirror ||
         !context_.store.read().row(Table::meta, read_only_member_row);
}

bool Syncer::needs_lease() const {
  const Transaction txn = context_.store.read();
  return context_.role == Context::Role::node && (cache_queue::limit(txn) || txn.ledger().absent_bytes > 0);
}

void Syncer::write_lease(Epoch settled_in) const {
  const Lease lease{context_.store.node_name(context_.store.read()), settled_in};
  context_.vault.write(own_object(context_, folder::leases), lease.encode());
}

void Syncer::enter(Epoch epoch) {
  context_.commit([&](Writer& writer) { catalog::enter(writer, epoch); });

  reader_.emplace(context_, gaps_);
  loss_.reset();
  refill_refusal_.clear();
  last_damage_.clear();
  settled_at_.reset();
  audit_.restart();
}

// A name proves nothing, so one of the epoch's segments must open.
bool Syncer::follow_to_later_epoch(const ListedSegments& listed) {
  const Epoch own = standing().epoch;
  std::map<Epoch, size_t> tried;
  std::erase_if(strangers_,
                [&](const auto& fault) { return !listed.contains(SegmentId::parse(fault.first).value()); });
  for (const SegmentId& id : std::views::keys(listed) | std::views::reverse) {
    if (id.epoch <= own) break;
    if (++tried[id.epoch] > max_strangers_tried || strangers_.contains(id.name())) continue;
    if (!attempt_reading(id.name(), strangers_, [&] { context_.vault.read(id.name()); })) continue;
    Faults mended_by_the_audit;
    attempt_reading({}, mended_by_the_audit, [&] { context_.vault.verify_mark(); });
    strangers_.clear();
    enter(id.epoch);
    return true;
  }
  return false;
}

void Syncer::read(LogReader& reader, const ListedSegments& listed) {
  reader.read(listed);
  std::ranges::copy(reader.take_left_out(), std::back_inserter(left_out_));
}

// A node may have written to one just before this epoch began, and be gone. What cannot be read there is
// no loss: the node that began this epoch had it.
void Syncer::read_earlier_epochs() {
  const Epoch own = standing().epoch;
  ListedSegments listed;
  context_.vault.list(folder::log, {}, [&](const Listed& object) {
    if (const auto id = SegmentId::parse(object.name); id && id->epoch < own)
      listed.emplace(*id, object.size);
  });
  LogReader reader(context_, context_.role == Context::Role::mirror ? Gaps::pass_over : Gaps::refuse);
  read(reader, listed);
  if (reader.is_out_of_room()) throw Error(ENOSPC, reader.faults().begin()->second);
  context_.commit([&](Writer& writer) {
    std::vector<SegmentId> gone;
    catalog::for_each_segment(writer, {}, [&](const SegmentId& id, uint64_t) {
      if (id.epoch < own && !listed.contains(id)) gone.push_back(id);
      return id.epoch < own;
    });
    for (const SegmentId& id : gone) catalog::erase_segment(writer, id);
    catalog::change(writer, [](catalog::Standing& now) { now.has_read_earlier_epochs = true; });
  });
}

void Syncer::begin_epoch(Epoch::Cause cause, const std::function<bool(const catalog::KnownPack&)>& keeps,
                         Epoch above) {
  const Epoch old = standing().epoch;
  std::map<PackId, Pack> kept;
  catalog::for_each_pack(context_.store.read(), {}, [&](const catalog::KnownPack& pack) {
    if (pack.used_in == old && pack.lists_start > 0 && keeps(pack)) kept.emplace(pack.id, pack);
    return true;
  });
  enter(std::max(old, above).next(cause, context_.random()));
  // Lists are not kept, since each would vouch for all that is below it.
  std::set<PackId> named;
  catalog::for_each_batch_of_blocks(context_.store, rows_in_a_commit, [&](const auto& blocks) {
    std::vector<Pack> packs;
    std::vector<Location> locations;
    for (const catalog::KnownBlock& block : blocks) {
      const auto pack = kept.find(block.pack);
      if (pack == kept.end() || block.used_in != old || block.offset >= pack->second.lists_start) continue;
      if (cause == Epoch::Cause::prune && !context_.store.read().find_block(block.hash)) continue;
      if (named.insert(block.pack).second) packs.push_back(pack->second);
      locations.push_back(block);
    }
    context_.commit([&](Writer& writer) { catalog::add_unannounced(writer, packs, locations); });
  });
}

// Says whether it has begun a new epoch. Only a node that has read all that is left can vouch for one.
bool Syncer::refill() {
  refill_refusal_ =
      !may_write() || context_.role == Context::Role::mirror ? "A node that may write will refill it"
      : reader_->lacks_some() ? "This node lacks some of the log, so it leaves the refill to another, or to "
                                "`trlmdb bucket check --repair`"
      : context_.vault.owner() == Vault::Owner::another_key
          ? "The bucket now has another key. Run `trlmdb bucket add` with that, or with another prefix"
          : "";
  if (!refill_refusal_.empty()) return false;
  log(Severity::warning, loss_.value() + ". This node refills the bucket");
  context_.vault.write_mark();
  std::map<std::string, uint64_t> sizes;
  context_.vault.list(folder::packs, {},
                      [&](const Listed& object) { sizes.emplace(object.name, object.size); });
  begin_epoch(Epoch::Cause::refill,
              [&](const catalog::KnownPack& pack) { return sizes[pack.id.name()] == pack.size; });
  return true;
}

// One listing, and all that follows from it. Says whether another is needed.
bool Syncer::look() {
  // Whoever prunes looks for leases after opening an epoch. So either it finds this one, or the listing does.
  const bool is_leasing =
      needs_lease() && (standing().leased < Leased::yes || standing().lessee != context_.store.copy_id());
  if (is_leasing) {
    change([&](catalog::Standing& now) {
      now.leased = Leased::in_an_earlier_epoch;
      now.lessee = context_.store.copy_id();
    });
    write_lease({});
  }
  const catalog::Standing before = standing();
  const std::string after = SegmentId{before.epoch, before.cursor}.name();
  Page page;
  const size_t pages =
      context_.vault.list(folder::log, after, [&](const Listed& object) { page.objects.push_back(object); });
  ListedSegments listed = segments_in(page);
  if (follow_to_later_epoch(listed)) return true;
  std::erase_if(listed, [&](const auto& segment) { return segment.first.epoch != before.epoch; });
  if (is_leasing) change([](catalog::Standing& now) { now.leased = Leased::yes; });
  if (before.tips.empty() && listed.empty()) return open_epoch();

  if (!before.has_read_earlier_epochs) read_earlier_epochs();
  // Pruning removes objects too. So a loss counts only if a listing after it shows no later epoch.
  const bool was_loss_known = loss_.has_value();
  if (!loss_) loss_ = find_loss(context_, folder::log, after, page);
  const uint64_t known_generation = greatest_generation();
  read(*reader_, listed);
  if (loss_) return !was_loss_known || refill();

  // Pages are no snapshot: one may lack a segment that is older than those on the next.
  const uint64_t seen = std::min(pages > 1 ? known_generation : greatest_generation(),
                                 reader_->first_held_up().value_or(UINT64_MAX));
  const uint64_t cursor = seen - std::min(seen, generations_listed + 1);
  if (cursor < before.cursor || cursor >= before.cursor + generations_listed)
    change([&](catalog::Standing& now) { now.cursor = cursor; });

  // A tip that is too old for other nodes' listings reaches them as the parent of a new one.
  const catalog::Standing now = standing();
  const bool must_write =
      !now.tips.empty() && (now.tips.begin()->generation + generations_listed < greatest_generation() ||
                            (!now.has_written && context_.role == Context::Role::node));
  if (!must_write || !may_write() || (context_.role == Context::Role::mirror && !now.has_written))
    return false;
  writer_.write_empty(greatest_generation());
  return true;
}

bool Syncer::open_epoch() {
  if (!may_write() || context_.role == Context::Role::mirror || !strangers_.empty()) return false;
  if (standing().epoch == Epoch{}) {
    if (context_.vault.owner() == Vault::Owner::another_key)
      throw Error(EACCES, "the bucket now has another key");
    begin_epoch(Epoch::Cause::refill, {});
  } else {
    writer_.write_empty(0);
  }
  return true;
}

uint64_t Syncer::greatest_generation() const {
  const catalog::Standing now = standing();
  return std::max(reader_->greatest_generation(), now.greatest_generation());
}

void Syncer::poll() {
  has_polled_ = false;
  // Repair may have dropped operations that the bucket has.
  if (context_.store.read().row(Table::meta, uploaded_row).value_or("").empty()) enter(standing().epoch);
  for (int looks = 1; look(); looks++) {
    if (looks == max_looks) throw Error(EAGAIN, "the bucket does not list what is written to it");
  }
  has_polled_ = true;
}

Syncer::Rest Syncer::upload() {
  if (!has_polled_) poll();
  if (!may_write() || loss_ || standing().tips.empty()) return Rest::at_log_end;
  const Epoch epoch = standing().epoch;
  has_polled_ = false;
  const LogWriter::Round round = writer_.write_some(greatest_generation());
  has_polled_ = !round.has_written;
  if (round.has_written) poll();
  return standing().epoch == epoch ? round.end : Rest::cut_short;
}

bool Syncer::has_uploaded(Position position) const {
  const Transaction txn = context_.store.read();
  const catalog::Standing now = catalog::standing(txn);
  if (!has_polled_ || loss_) return false;
  return !may_write() || (!now.tips.empty() && arrivals::uploaded_until(txn) >= position &&
                          now.directives_sum == directives::sum(txn));
}

bool Syncer::fill() {
  const bool has_limit = cache_queue::limit(context_.store.read()).has_value();
  if (context_.store.read().ledger().absent_bytes == 0) fill_failure_.clear();
  if (context_.role == Context::Role::mirror || context_.store.read().ledger().absent_bytes == 0) return true;
  const std::tuple as_of(has_limit ? context_.store.read().ledger().last_position : Position{},
                         standing().tips, pins::list(context_.store.read()), has_limit);
  if (filled_as_of_ == as_of) return true;
  const Uptime start = context_.clock();
  const uint64_t absent = context_.store.read().ledger().absent_bytes;
  bool is_cut_short = false;
  std::string failure;
  const auto bring = [&](const Path& path, const BlockRef& root) {
    is_cut_short = is_cut_short || (context_.clock() - start > longest_fill &&
                                    context_.store.read().ledger().absent_bytes < absent);
    try {
      if (!is_cut_short) cache_.bring_file(path, root);
    } catch (const Error& error) {
      if (error.code() != EBADMSG && error.code() != ENOSPC) throw;
      if (failure.empty()) failure = error.what();
    }
  };
  has_limit ? pins::for_each_kept_root(context_.store, bring)
            : pins::for_each_root_in_history(context_.store, bring);
  fill_failure_ = failure;
  if (!is_cut_short) filled_as_of_ = as_of;
  return !is_cut_short;
}

// A node that may not upload has such chunks, and so has one with a pruned version open. Later versions may
// come to share them, so none may stay absent with no place.
void Syncer::bring_what_the_epoch_lacks() {
  if (context_.role == Context::Role::mirror || context_.store.read().ledger().absent_bytes == 0) return;
  const Epoch epoch = standing().epoch;
  std::optional<uint64_t> swept;
  catalog::for_each_batch_of_blocks(context_.store, chunks_in_a_fetch, [&](const auto& blocks) {
    std::vector<Digest> earlier;
    for (const catalog::KnownBlock& block : blocks) {
      if (block.used_in < epoch) earlier.push_back(block.hash);
    }
    if (!earlier.empty() && !swept) swept = sweep(context_.store, CutTransfers::free);
    earlier = chunks::absent_of(context_.store.read(), earlier);
    if (!earlier.empty()) is_sound([&] { cache_.bring(earlier, context_.vault.patience()); });
  });
}

// Once the epoch holds all that the log did when the node had read it, nothing here needs an earlier one.
void Syncer::settle() {
  if (!has_polled_ || loss_ || reader_->lacks_some() || standing().tips.empty()) return;
  if (!standing().is_settled) {
    if (!settled_at_) settled_at_ = context_.store.read().ledger().last_position;
    if (!has_uploaded(*settled_at_)) return;
    bring_what_the_epoch_lacks();
    std::optional<Digest> after;
    do {
      const std::optional<Digest> from = after;
      context_.commit(
          [&](Writer& writer) { after = catalog::erase_earlier(writer, from, rows_in_a_commit); });
    } while (after);
    change([](catalog::Standing& now) { now.is_settled = true; });
  }
  const catalog::Standing now = standing();
  if (needs_lease() && now.leased == Leased::yes) {
    write_lease(now.epoch);
    change([](catalog::Standing& standing) { standing.leased = Leased::as_settled; });
  } else if (!needs_lease() && now.leased != Leased::no) {
    change([](catalog::Standing& standing) { standing.leased = Leased::in_an_earlier_epoch; });
    context_.vault.remove(own_object(context_, folder::leases));
    change([](catalog::Standing& standing) { standing.leased = Leased::no; });
  }
}

void Syncer::mend_losses() {
  const std::vector<BlockRef> mendable = losses::review(context_);
  if (!mendable.empty() && may_write() && has_polled_ && !loss_) {
    writer_.write_content(mendable, greatest_generation());
    poll();
    losses::review(context_);
  }
  unreadable_ = losses::unreadable_file(context_.store.read());
}

bool Syncer::tend() {
  const bool is_filled = fill();
  mend_losses();
  settle();
  if (has_polled_ && !loss_) cache_.trim(Cache::Trim::to_the_limit);
  if (const auto damage = cache_.take_damage(); damage && std::exchange(last_damage_, *damage) != *damage) {
    log(Severity::error, *damage + ". `trlmdb bucket check --repair` has the nodes upload it again");
    audit_.restart();
  }
  return is_filled;
}

bool Syncer::audit() {
  if (audit_.is_done() || loss_ || standing().tips.empty()) return false;
  loss_ = audit_.step();
  return true;
}

void Syncer::hurry() {
  reader_->hurry();
  writer_.courtesy().hurry();
  strangers_.clear();
  if (!fill_failure_.empty()) filled_as_of_.reset();
}

Faults Syncer::faults() const {
  Faults all = reader_->faults();
  all.insert(strangers_.begin(), strangers_.end());
  return all;
}

std::string Syncer::trouble() const {
  const Faults all = faults();
  if (loss_ && (all.empty() || !reader_->lacks_some()))
    return refill_refusal_.empty() ? *loss_ : fmt::format("{}. {}", *loss_, refill_refusal_);
  if (!all.empty()) return all.begin()->second;
  return unreadable_ ? fmt::format(
                           "{} cannot be read: the bucket has lost some of it, and no node has uploaded that "
                           "again. If none has it, replace or remove the file",
                           printable(unreadable_->text()))
                     : fill_failure_;
}

}  // namespace trlmdb::replication::bucket
