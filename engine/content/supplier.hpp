#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "engine/base/hash.hpp"

namespace trlmdb {

using Cancelled = std::function<bool()>;

// Brings absent chunks into a store, for those who read it. Thread-safe.
class Supplier {
 public:
  virtual ~Supplier() = default;

  // Whether chunks may be or become absent. If not, a reader need not call the rest.
  virtual bool drops_content() const = 0;

  // Returns when they are stored. Throws EHOSTDOWN if no source is in reach, EBADMSG if none has a sound
  // copy, and EINTR if cancelled. They may go again at any time, unless they are pinned.
  virtual void fetch(const std::vector<Digest>& chunks, const Cancelled& cancelled) = 0;

  // These never wait. The first says why, if the first of the chunks has just failed to come.
  virtual std::optional<std::string> prefetch(const std::vector<Digest>& chunks) = 0;
  virtual void note_use(const std::vector<Digest>& chunks) = 0;

  // For a full store: uploads what is due, and drops what is safe in the bucket. Says whether any went.
  virtual bool shed() = 0;
};

}  // namespace trlmdb
