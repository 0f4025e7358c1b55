#pragma once

#include <chrono>
#include <functional>
#include <set>
#include <string_view>
#include <unordered_map>
#include <unordered_set>

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// Turns writes into versions. Bytes belong to the node; flush() journals them as a draft, and seal()
// makes them a version. See docs/architecture.md for why there are two steps.
class OpenFiles {
 public:
  // `on_stale` gets a node whose save the kernel's caches do not reflect.
  OpenFiles(JournaledStore& store, Nodes& nodes, std::function<void(Node&)> on_stale);

  // Every open() is matched by a close() with the same flags. `entry` is used if it is not open yet.
  void open(Node& node, const View& view, const Entry& entry, int flags);
  void close(Node& node, int flags, HandleId handle = {});

  enum class Placing { at_offset, at_end };
  void write(Node& node, uint64_t offset, std::string_view bytes, Placing placing);
  void refuse(Node& node, uint64_t offset, std::string_view bytes);  // After a write() that failed for good.
  void resume_appending_if_due(Node& node);
  void resize(Node& node, uint64_t size);
  void punch_hole(Node& node, uint64_t offset, uint64_t count);
  void truncate_on_open(Node& node);
  void mark_created(Node& node, Instant linked, const std::optional<Stamp>& deleted);
  void attributes_changed(Node& node);

  void flush(Node& node);
  void seal(Node& node);
  void seal_if_flushed(Node& node);
  void seal_if_overtaken(Node& node);  // If it has only appends, and another version has come. Logs failures.

  // Makes a version of what close() acknowledged, whatever has been written since. A draft names its path
  // and its mode, so none may outlive a change to those, or to the folders above it.
  void seal_draft(Node& node);
  void seal_drafts_within(const Node& folder);
  // Gives the save up. The name goes back to what was last acknowledged.
  void discard(Node& node);

  // These two log their failures, as there is nobody to tell.
  void seal_overdue(Node& node);
  void seal_all();

  void step(Node& node, FileBytes::Tail tail);
  // The file that should fold its edits, if all together hold too much memory.
  Node* over_memory() const;
  bool is_far_over_memory() const;

  // The nodes whose state is not `saved`. A copy, so they can be sealed on the way.
  std::vector<Node*> unsaved() const { return {unsaved_.begin(), unsaved_.end()}; }
  bool has_unsaved() const { return !unsaved_.empty(); }

 private:
  struct Buffered {
    size_t memory = 0;
    uint64_t to_store = 0;
  };

  void modify(Node& node, const std::function<void(ContentEditor&)>& change,
              std::optional<uint64_t> appended = {});
  void track(Node& node);
  void count_buffered(Node& node, Buffered now);
  void drop_draft(Node& node);
  std::optional<Entry> append_version(Node& node, OpenFile::Draft save);
  void seal_or_discard(Node& node);

  JournaledStore& store_;
  Nodes& nodes_;
  std::function<void(Node&)> on_stale_;
  std::unordered_set<Node*> unsaved_;
  std::unordered_map<Node*, Buffered> buffered_;    // By each file that is being written,
  std::set<std::pair<size_t, Node*>> by_buffered_;  // in order of memory,
  Buffered total_;                                  // and by all of them.
  uint64_t last_draft_;  // Starts anywhere, since a crash may have left drafts behind.
};

}  // namespace trlmdb::fs
