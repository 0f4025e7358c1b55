#pragma once

#include "replication/bucket/sync/courtesy.hpp"
#include "replication/bucket/sync/exclusions.hpp"
#include "replication/bucket/sync/segment_stream.hpp"
#include "replication/protocol/offers.hpp"

namespace trlmdb::replication::bucket {

// Uploads what the epoch lacks of this node's log, in the log's order: packs first, and then a segment.
// A segment counts as delivered only once a listing after it has shown the epoch to be the greatest.
class LogWriter {
 public:
  // `on_progress` is called between the packs of a long upload.
  LogWriter(const Context& context, std::function<void()> on_progress)
      : context_(context), on_progress_(std::move(on_progress)), courtesy_(context) {}

  struct Round {
    bool has_written = false;
    enum class End { at_log_end, cut_short, left_to_another } end = End::at_log_end;
  };
  // About a few seconds' worth. The segment's generation will be above `generation`.
  Round write_some(uint64_t generation);

  void write_pruned_log();  // The whole log, as the segment that opens the epoch.
  void write_content(const std::vector<BlockRef>& roots, uint64_t generation);  // Of versions that are there.
  void write_empty(uint64_t generation);  // It opens an epoch, or makes a late segment known as a parent.
  Courtesy& courtesy() { return courtesy_; }

 private:
  enum class Extent { some, whole_log };
  struct Draft;

  Round write(uint64_t generation, Extent extent);
  void add_directives(Draft& draft) const;
  bool add_offer(Draft& draft);
  void publish(uint64_t generation, Segment segment, ItemWriter* log,
               const std::function<void(Writer&)>& record) const;

  const Context& context_;
  std::function<void()> on_progress_;
  Courtesy courtesy_;
  Exclusions exclusions_;
};

}  // namespace trlmdb::replication::bucket
