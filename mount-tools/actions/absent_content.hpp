#pragma once

#include "engine/base/progress.hpp"
#include "replication/bucket/service/service.hpp"

namespace trlmdb::tools {

// For a command that needs content which may be only in the bucket. Throws as Supplier::fetch() does.
class AbsentContent {
 public:
  explicit AbsentContent(Store& store);

  // Each part is read in a transaction of its own, which has ended when it is visited.
  void stream(const Stamp& stamp, const Content& content, const std::function<void(std::string_view)>& visit,
              uint64_t limit = UINT64_MAX);

  void fetch(
      const BlockRef& root, const std::function<void(uint64_t size)>& on_part = [](uint64_t) {});

  // Runs `work` again after fetching each content that it finds absent.
  void supply(const std::function<void()>& work);

 private:
  void prefetch(const BlockRef& root, uint64_t offset);
  void fetch_part(const BlockRef& root, uint64_t offset);

  Store& store_;
  replication::bucket::Service supplier_;
  std::vector<Locks::Pin> pins_;  // On the chunks of the last part.
};

}  // namespace trlmdb::tools
