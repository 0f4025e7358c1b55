#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "replication/bucket/objects/object_store.hpp"
#include "replication/bucket/objects/settings.hpp"

namespace trlmdb::replication::bucket {

// An ObjectStore over libcurl. It talks to the endpoint alone: no proxy, and no redirect.
// What may pass by itself is tried again, with growing pauses.
class S3 : public ObjectStore {
 public:
  S3(Site site, Credentials credentials);

  void put(const std::string& name, std::string_view bytes, const Patience& patience) override;
  std::optional<std::string> get(const std::string& name, std::optional<ByteRange> range,
                                 const Patience& patience) override;
  Page list(const std::string& prefix, const std::string& after, const Patience& patience) override;
  void remove(const std::string& name, const Patience& patience) override;

  uint64_t bytes_sent() const { return bytes_sent_; }
  uint64_t bytes_received() const { return bytes_received_; }

 private:
  struct Request;
  struct Reply;
  using Handle = std::unique_ptr<void, void (*)(void*)>;

  Reply send(const Request& request, const Patience& patience);
  Reply send_once(const Request& request, const Patience& patience);
  Handle take_handle();
  std::string url_of(const Request& request) const;

  const Site site_;
  const Credentials credentials_;
  std::mutex mutex_;
  std::vector<Handle> idle_;  // Each keeps its connection.
  std::atomic<uint64_t> bytes_sent_ = 0;
  std::atomic<uint64_t> bytes_received_ = 0;
};

}  // namespace trlmdb::replication::bucket
