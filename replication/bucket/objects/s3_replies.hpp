#pragma once

#include <ctime>
#include <string>

#include "replication/bucket/objects/object_store.hpp"

// The XML in which an S3 server answers. The bytes may come from anyone.
namespace trlmdb::replication::bucket {

struct Listing {
  Page page;  // It may be empty and have more.
  std::string continuation;
};

// Throws EBADMSG unless it is a listing of names after `after`, in order. `now` is the server's time.
Listing parse_listing(std::string_view xml, std::string_view after, std::time_t now);

// Such as "SlowDown", or empty. The rest of an error is left out, since it may repeat a credential.
std::string parse_error_code(std::string_view xml);

}  // namespace trlmdb::replication::bucket
