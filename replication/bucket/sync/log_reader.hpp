#pragma once

#include <map>

#include "replication/bucket/sync/segment_intake.hpp"

namespace trlmdb::replication::bucket {

using ListedSegments = std::map<SegmentId, uint64_t>;  // With their sizes.

// Takes in segments, each after its parents. One that cannot be taken in holds up only its descendants.
class LogReader {
 public:
  LogReader(const Context& context, Gaps gaps) : context_(context), gaps_(gaps) {}

  // Throws only if the bucket is out of reach. Parents that are not listed are fetched by name.
  void read(const ListedSegments& listed);
  void hurry();  // Tries again at the next read() what has failed.

  // Of the last read().
  Faults faults() const;
  size_t held_up() const { return held_up_.size(); }
  std::optional<uint64_t> first_held_up() const;  // Its generation.
  // Whether some of the log is known to be there, and has not come. An object that does not open may be junk.
  bool lacks_some() const;
  bool is_out_of_room() const;

  uint64_t greatest_generation() const { return greatest_generation_; }  // Of those that have opened.
  LeftOut take_left_out() { return std::exchange(left_out_, {}); }

 private:
  struct Stuck {
    std::optional<std::vector<SegmentId>> parents{};  // Known once it has opened.
    std::string fault{};
    Uptime retry_at{};
    bool lacks_room = false;
  };

  std::vector<SegmentId> try_segment(const SegmentId& id, Stuck& stuck);
  std::vector<SegmentId> awaited_among(const std::vector<SegmentId>& parents) const;

  const Context& context_;
  const Gaps gaps_;
  std::map<SegmentId, Stuck> held_up_;
  uint64_t greatest_generation_ = 0;
  LeftOut left_out_;
};

}  // namespace trlmdb::replication::bucket
