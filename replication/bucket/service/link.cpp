#include "replication/bucket/service/link.hpp"

namespace trlmdb::replication::bucket {

Link::Link(Store& store, const Settings& given, AskPeers ask_peers)
    : settings(given),
      objects(given.site, given.credentials),
      context{.store = store,
              .vault = {objects, RecoveryKey::parse(given.key), {[this] { return is_closing.load(); }}},
              .clock = uptime,
              .random = random_number,
              .ask_peers = std::move(ask_peers)} {}

}  // namespace trlmdb::replication::bucket
