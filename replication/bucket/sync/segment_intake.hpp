#pragma once

#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

enum class Gaps {
  refuse,
  pass_over,  // For repair: a parent may be lost, and a version whose lists are lost is left out.
};

using LeftOut = std::vector<OperationId>;

// Applies a segment in its writer's order, whole units at a time, and notes in the catalog what the bucket
// is thus known to hold. The last commit records the segment; after a failure it can be taken in again.
LeftOut take_in(const Context& context, const SegmentId& id, uint64_t size, const Segment& segment,
                Gaps gaps);

}  // namespace trlmdb::replication::bucket
