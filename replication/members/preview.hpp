#pragma once

#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "engine/storage/transaction.hpp"
#include "replication/protocol/wire.hpp"

// What joining would bring to each side. The inviter lists its members, and its files as hashes.
namespace trlmdb::replication {

struct Amount {
  uint64_t files = 0;
  uint64_t bytes = 0;
};

struct Preview {
  std::vector<std::string> members{};  // The inviter first.
  Amount only_there{};
  Amount only_here{};
  uint64_t different = 0;  // Paths that the inviter has, and that have other content here or were deleted.
  uint64_t same = 0;
};

// The messages that answer `preview`.
std::string describe_for_joiner(const Transaction& txn, const std::vector<std::string>& members);

// Compares those with the joiner's files.
class PreviewReader {
 public:
  explicit PreviewReader(const Transaction* own);  // Null if there is no store yet.

  // The result, once the last message is in.
  std::optional<Preview> on_message(const Message& message);

 private:
  struct Own {
    uint64_t content;
    uint64_t size;
  };

  std::unordered_map<uint64_t, Own> own_;
  std::unordered_set<uint64_t> deleted_;
  Preview preview_;
};

}  // namespace trlmdb::replication
