#include "replication/bucket/sync/segment_intake.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/content/cache_queue.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/directives.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "replication/bucket/sync/block_download.hpp"
#include "replication/bucket/sync/catalog.hpp"
#include "replication/bucket/sync/exclusions.hpp"
#include "replication/bucket/sync/losses.hpp"
#include "replication/bucket/sync/segment_stream.hpp"
#include "replication/protocol/offers.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t max_held_in_memory = size_t{4} << 20;
constexpr uint64_t content_for_a_commit = uint64_t{16} << 20;
constexpr uint64_t max_fetched_for_merging = uint64_t{32} << 20;

// Items that wait for a commit. What outgrows memory lies in a file with no name.
class Tray {
 public:
  explicit Tray(const Store& store) : store_(store) {}

  void add(Item kind, std::string_view body) {
    held_ += encode_item(kind, body);
    if (held_.size() < max_held_in_memory) return;
    if (!file_) file_ = File::unnamed(store_.side_files().path("incoming-"));
    file_.write(held_);
    spilled_.push_back(std::exchange(held_, {}).size());
  }

  bool empty() const { return held_.empty() && !has_spilled(); }
  bool has_spilled() const { return !spilled_.empty(); }

  void drain(const std::function<void(Item, Decoder)>& visit) {
    const auto visit_all = [&](std::string_view items) {
      for (Decoder in(items); !in.done();) {
        const std::string_view item = in.string();
        visit(Item{item.front()}, Decoder(item.substr(1)));
      }
    };
    uint64_t offset = 0;
    for (const size_t size : std::exchange(spilled_, {}))
      visit_all(file_.read_at(std::exchange(offset, offset + size), size));
    visit_all(std::exchange(held_, {}));
    file_ = File();
  }

 private:
  const Store& store_;
  std::string held_;
  File file_;
  std::vector<size_t> spilled_;
};

class Intake {
 public:
  Intake(const Context& context, const SegmentId& id, const Segment& segment, Gaps gaps)
      : context_(context),
        id_(id),
        segment_(segment),
        gaps_(gaps),
        index_(context.store),
        log_(context.store),
        download_(context),
        is_current_(catalog::standing(context.store.read()).epoch == id.epoch),
        origin_{context.random() | 1} {}

  LeftOut run(uint64_t size) {
    ItemReader items(segment_, [&](const Pack& part) { return context_.vault.read(part.id.name()).plain; });
    while (const auto item = items.next()) {
      const auto& [kind, body] = *item;
      if (kind == Item::pack || kind == Item::location) {
        index_.add(kind, body);
        if (index_.has_spilled()) commit_index();
      } else if (kind == Item::operation) {
        prepare(body);
      } else {
        log_.add(kind, body);
        if (kind == Item::unit_end &&
            (log_.has_spilled() || download_.size() - committed_content_ >= content_for_a_commit))
          commit({});
      }
    }
    commit(size);
    return left_out_;
  }

 private:
  void write_index(Writer& writer) {
    index_.drain([&](Item kind, Decoder in) {
      kind == Item::pack ? catalog::add_pack(writer, Pack::decode(in), id_.epoch)
                         : catalog::add_block(writer, Location::decode(in), id_.epoch);
    });
  }

  void commit_index() {
    if (index_.empty()) return;
    Writer writer = context_.store.write();
    write_index(writer);
    writer.commit();
  }

  // A node with a limit fetches what is live for as long as it has room, and what it may have to merge.
  TreeDownload::Chunks chunks_for(const Operation& op, bool is_replaced,
                                  const std::optional<Entry>& rival) const {
    using Chunks = TreeDownload::Chunks;
    if (context_.role == Context::Role::mirror) return Chunks::leave_absent;
    const Transaction txn = context_.store.read();
    const auto limit = cache_queue::limit(txn);
    if (!limit || (rival && op.content.size <= max_fetched_for_merging)) return Chunks::fetch;
    const uint64_t needed = download_.size() - committed_content_ + op.content.root.value().data_size;
    const bool has_room = txn.ledger().stored_chunk_bytes + needed <= *limit * 7 / 8 &&
                          needed <= context_.store.space().usage().available / 2;
    return has_room && !is_replaced ? Chunks::fetch : Chunks::leave_absent;
  }

  void fetch_content(const Operation& op, bool is_replaced) {
    std::optional<Entry> rival =
        op.action == Action::put ? tree::find(context_.store.read(), op.path, op.kind) : std::nullopt;
    if (rival && std::ranges::count(op.parents, rival->stamp) > 0) rival.reset();
    if (rival && rival->content.root && rival->content.size <= max_fetched_for_merging &&
        context_.role == Context::Role::node) {
      Faults leave_a_conflict;
      const std::vector<Digest> own = chunks::within(context_.store.read(), *rival->content.root, {});
      fetch_chunks(context_.store, context_.vault, own, leave_a_conflict);
    }
    if (!op.content.has_blocks()) return;
    commit_index();
    download_.add(op.content.root.value(), chunks_for(op, is_replaced, rival));
  }

  // A forgotten delete is needed again behind a version that lost to it, which the store does not show yet.
  bool wants(const Operation& op, bool is_replaced) const {
    const Transaction txn = context_.store.read();
    return !holds(txn, op) &&
           ((!is_replaced && awaited_paths_.contains(checksum(op.path.text()))) ||
            !is_forgotten(txn, forgotten::horizon(txn), {op, 0, 0, is_replaced}, Offered::in_the_log));
  }

  // In the tray, the first byte says whether the operation is wanted.
  void prepare(std::string_view body) {
    Decoder in(body);
    const bool is_replaced = in.byte() != 0;
    const std::string_view delivery = in.rest();
    const Operation op = Delivery::decode(in).op;
    const bool is_wanted = wants(op, is_replaced);
    if (is_wanted) awaited_paths_.insert(checksum(op.path.text()));
    try {
      if (is_wanted) fetch_content(op, is_replaced);
    } catch (const Error& error) {
      if (error.code() != EBADMSG) throw;
      if (gaps_ == Gaps::pass_over) return left_out_.push_back(op);
      throw Error(
          EBADMSG,
          fmt::format(
              "{}. That holds up {}, and all that came after it, until `trlmdb bucket check --repair`",
              error.what(), printable(op.path.text())));
    }
    log_.add(Item::operation, Encoder().byte(is_wanted ? 1 : 0).raw(delivery).bytes());
  }

  void commit(std::optional<uint64_t> final_size) {
    download_.flush();
    const Locks::Claims claims = context_.store.locks().claims();
    Writer writer = context_.store.write();
    write_index(writer);
    writer.start_transaction(origin_);
    log_.drain([&](Item kind, Decoder in) {
      if (kind == Item::operation) apply(writer, claims, in);
      if (kind == Item::unit_end) writer.start_transaction(origin_);
      if (kind == Item::directive) {
        const Directive directive = Directive::decode(in.rest());
        directives::merge(writer, directive);
        if (is_current_) catalog::add_directive(writer, directive.id());
      }
      if (kind == Item::forgotten && gaps_ == Gaps::refuse) adopt_summary(writer, in.rest());
    });
    if (final_size) catalog::add_segment(writer, id_, *final_size, segment_);
    writer.commit();
    committed_content_ = download_.size();
    awaited_paths_.clear();
  }

  // What it learns from the bucket is no news to the bucket. Summaries need not come to be equal, so two
  // nodes that uploaded whatever differs would never stop.
  void adopt_summary(Writer& writer, std::string_view summary) const {
    const std::string before = forgotten::summary(writer);
    forgotten::adopt(writer, summary, writer.time());
    if (!is_current_) return;
    const std::string after = forgotten::summary(writer);
    catalog::change(writer, [&](catalog::Standing& now) {
      if (before.empty() || now.summary_sum == checksum(before) || after == summary)
        now.summary_sum = checksum(after);
    });
  }

  bool is_whole_in_bucket(const Transaction& txn, const Operation& op) const {
    return !op.content.has_blocks() || catalog::is_whole_in(txn, op.content.root.value().hash, id_.epoch);
  }

  void apply(Writer& writer, const Locks::Claims& claims, Decoder in) {
    const bool is_wanted = in.byte() != 0;
    const Delivery delivery = Delivery::decode(in);
    const Operation& op = delivery.op;
    const bool is_new = is_wanted && writer.apply(op, delivery.value);
    const auto item = is_current_ ? history::find(writer, op) : std::nullopt;
    // A node that has had it may have the chunks that its writer had lost, or know where they were.
    if (item && (is_whole_in_bucket(writer, op) || is_new)) {
      catalog::cover(writer, item->first_position);
      if (!op.bare) catalog::cover(writer, item->position);
    }
    if (item && !is_whole_in_bucket(writer, op)) losses::note(writer, op);
    if (is_current_ && segment_.is_pruned_log && !op.covers.empty()) follow_pruning(writer, claims, op);
  }

  // What the bucket has pruned is pruned here as well, where it was only there.
  void follow_pruning(Writer& writer, const Locks::Claims& claims, const Operation& op) {
    Exclusions::note_pruned(writer, op);
    if (writer.ledger().absent_bytes == 0) return;
    for (auto item = history::before(writer, op.path, op.kind, op.stamp); item;
         item = history::before(writer, op.path, op.kind, item->stamp)) {
      if (catalog::is_covered(writer, item->position)) continue;
      const Operation old = arrivals::operation_at(writer, item->position);
      if (!is_whole_in_bucket(writer, old) && exclusions_.covers(writer, old) &&
          chunks::presence(writer, old.content.root.value()) != chunks::Presence::whole &&
          claims.try_claim(old.stamp, old.content))
        writer.erase(old);
    }
  }

  const Context& context_;
  const SegmentId& id_;
  const Segment& segment_;
  const Gaps gaps_;
  Tray index_;
  Tray log_;
  TreeDownload download_;
  const bool is_current_;
  const Origin origin_;
  uint64_t committed_content_ = 0;
  std::set<uint64_t> awaited_paths_;  // Hashes of those with a wanted operation in the tray.
  Exclusions exclusions_;
  LeftOut left_out_;
};

}  // namespace

LeftOut take_in(const Context& context, const SegmentId& id, uint64_t size, const Segment& segment,
                Gaps gaps) {
  return Intake(context, id, segment, gaps).run(size);
}

}  // namespace trlmdb::replication::bucket
