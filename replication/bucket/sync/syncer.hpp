#pragma once

#include "replication/bucket/sync/audit.hpp"
#include "replication/bucket/sync/cache.hpp"
#include "replication/bucket/sync/catalog.hpp"
#include "replication/bucket/sync/log_reader.hpp"
#include "replication/bucket/sync/log_writer.hpp"

namespace trlmdb::replication::bucket {

// Keeps one store in step with its bucket. It has no thread, clock or socket of its own, so the simulation
// runs it as it is. Not thread-safe, and a store has one at a time.
// A call may throw anything, and the store can crash at any point; the next call goes on from there.
class Syncer {
 public:
  Syncer(const Context& context, Cache& cache, Gaps gaps = Gaps::refuse);

  // Takes in what is new, follows to a later epoch, and begins one if the bucket has lost something.
  void poll();

  // Uploads some of what is due, and polls if it did.
  using Rest = LogWriter::Round::End;
  Rest upload();

  // What a node does after those two: it lets go of earlier epochs, fetches what it must keep, and drops
  // what it need not. False if it has stopped fetching, to let those two have a turn.
  bool tend();

  // One more request of a check for lost objects. False if there was none to make.
  bool audit();
  void restart_audit() { audit_.restart(); }

  void hurry();  // Someone is waiting, so what has failed is tried again.

  void stop_waiting_for_others() { writer_.courtesy().stop_waiting(); }

  // Why the node is not in step, though the bucket answers. Empty if there is no reason.
  std::string trouble() const;
  Faults faults() const;
  uint64_t incoming() const { return reader_->held_up(); }
  const LeftOut& left_out() const { return left_out_; }
  bool has_uploaded(Position position) const;

  // For upkeep. It keeps the chunks of those packs; the rest is uploaded anew.
  void begin_epoch(Epoch::Cause cause, const std::function<bool(const catalog::KnownPack&)>& keeps,
                   Epoch above = {});
  void open_with_whole_log() { writer_.write_pruned_log(); }

 private:
  catalog::Standing standing() const { return catalog::standing(context_.store.read()); }
  void change(const std::function<void(catalog::Standing&)>& edit) const;
  bool may_write() const;
  bool needs_lease() const;
  void write_lease(Epoch settled_in) const;
  void enter(Epoch epoch);
  bool follow_to_later_epoch(const ListedSegments& listed);
  void read_earlier_epochs();
  void read(LogReader& reader, const ListedSegments& listed);
  bool look();
  void mend_losses();
  bool open_epoch();
  bool refill();
  uint64_t greatest_generation() const;
  void bring_what_the_epoch_lacks();
  void settle();
  bool fill();

  const Context& context_;
  Cache& cache_;
  const Gaps gaps_;
  std::optional<LogReader> reader_;
  LogWriter writer_;
  Audit audit_;
  Faults strangers_;                 // Objects of later epochs that do not open.
  std::optional<std::string> loss_;  // It stays until the epoch ends.
  std::string refill_refusal_;
  std::string fill_failure_;
  std::string last_damage_;
  std::optional<Position> settled_at_;
  std::optional<std::tuple<Position, std::set<SegmentId>, std::set<Path>, bool>> filled_as_of_;
  bool has_polled_ = false;  // Since it last wrote a segment.
  LeftOut left_out_;
  std::optional<Path> unreadable_;
};

// The name of this store's lease, or of its lock.
std::string own_object(const Context& context, const std::string& in_folder);

}  // namespace trlmdb::replication::bucket
