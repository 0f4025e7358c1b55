#pragma once

#include <functional>
#include <mutex>
#include <set>

#include "engine/base/anchor.hpp"
#include "engine/store/journal_record.hpp"

namespace trlmdb {

// Journal records that could not be committed wait in files of their own, whole, so that they hold
// nothing else up. Operations apply in any order, so they can still be taken in later. Thread-safe.
class SetAside {
 public:
  SetAside(const Anchor& files, const Secrets& secrets) : files_(files), secrets_(secrets) {}

  // One record that cannot be applied. From then on this process skips it.
  void keep(const journal::Frame& frame, std::string_view reason);
  bool has(const journal::Frame& frame) const;
  // All of a dead mount's journal that follows `sequence`. This needs no room on the disk.
  void keep_journal(uint64_t sequence, std::string_view reason) const;

  std::vector<std::string> names() const;
  // The frames live only during the call.
  void read(const std::string& name,
            const std::function<void(const std::vector<journal::Frame>&)>& visit) const;
  std::set<Digest> needed_blocks() const;  // The stored ones that the records build on.

  void forget(const std::string& name) const { files_.remove(name); }
  std::string reject(const std::string& name) const;  // The file stays, under the name returned.

 private:
  const Anchor& files_;
  const Secrets& secrets_;
  mutable std::mutex mutex_;
  std::set<uint64_t> skipped_;  // By checksum: sequence numbers start again when a journal is set aside.
};

}  // namespace trlmdb
