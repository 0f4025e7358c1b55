#pragma once

#include <map>

#include "replication/bucket/objects/vault.hpp"

namespace trlmdb::test {

namespace bucket = replication::bucket;

// A bucket for one thread, with short pages.
struct MemoryBucket : bucket::ObjectStore {
  void put(const std::string& name, std::string_view bytes, const bucket::Patience& patience) override;
  std::optional<std::string> get(const std::string& name, std::optional<bucket::ByteRange> range,
                                 const bucket::Patience& patience) override;
  bucket::Page list(const std::string& prefix, const std::string& after,
                    const bucket::Patience& patience) override;
  void remove(const std::string& name, const bucket::Patience& patience) override;

  std::map<std::string, std::string> objects;
  size_t page_size = 20;
  std::chrono::seconds age{};                     // Of every object.
  std::function<void()> around_requests = [] {};  // Runs before and after each. It may throw, or make others.
};

}  // namespace trlmdb::test
