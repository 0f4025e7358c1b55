#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "engine/content/supplier.hpp"

namespace trlmdb::replication::bucket {

inline constexpr size_t max_object_size = size_t{64} << 20;

struct Listed {
  std::string name;
  uint64_t size = 0;
  std::chrono::seconds age{};  // By the server's clock.
};

struct Page {
  std::vector<Listed> objects{};  // In the order of their names.
  bool has_more = false;          // Never without objects.
};

struct ByteRange {
  uint64_t offset;
  uint64_t size;
};

struct Patience {
  Cancelled cancelled{};
  std::chrono::milliseconds stall{15'000};  // An attempt ends when nothing has moved for so long.
  std::chrono::milliseconds retrying{
      2'500};  // A third or later one begins only within this time of the first.
};

// What trlmdb needs of an S3 store, below one prefix. Thread-safe.
// Failures throw EHOSTDOWN, EACCES, or EINTR if cancelled. A change that failed may have been made.
class ObjectStore {
 public:
  virtual ~ObjectStore() = default;

  virtual void put(const std::string& name, std::string_view bytes, const Patience& patience) = 0;
  // Nothing if there is no such object. A range comes back short if the object ends in it.
  virtual std::optional<std::string> get(const std::string& name, std::optional<ByteRange> range,
                                         const Patience& patience) = 0;
  virtual Page list(const std::string& prefix, const std::string& after, const Patience& patience) = 0;
  virtual void remove(const std::string& name, const Patience& patience) = 0;
};

}  // namespace trlmdb::replication::bucket
