#pragma once

#include "replication/bucket/objects/s3.hpp"
#include "replication/bucket/sync/cache.hpp"

namespace trlmdb::replication::bucket {

// A store's way to a real bucket, for as long as the settings stay the same. Making one sends nothing.
struct Link {
  Link(Store& store, const Settings& given, AskPeers ask_peers = ask_nobody);

  const Settings settings;
  S3 objects;
  std::atomic<bool> is_closing = false;  // Cancels the requests of `context`.
  const Context context;
  Cache cache{context};
};

}  // namespace trlmdb::replication::bucket
