#pragma once

#include "replication/bucket/objects/settings.hpp"
#include "replication/bucket/sync/context.hpp"

// Giving a store a bucket, and taking it away. Refusals change nothing.
namespace trlmdb::replication::bucket {

// Marks an unused prefix as the key's. Throws EEXIST if it is in use.
void claim(const Vault& vault);

// Throws unless the key opens what is there. An unused prefix will do only for a store that has had the key.
void verify_key(const Vault& vault, const Store* store);

// Forgets what the store knew of a bucket with another key.
void adopt_key(Store& store, const RecoveryKey& key);

// Once nobody keeps the store in step any more. Pins stay.
void forget_bucket(Store& store);

}  // namespace trlmdb::replication::bucket
