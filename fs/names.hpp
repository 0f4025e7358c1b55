#pragma once

#include <functional>
#include <string_view>

#include "fs/live_tree.hpp"
#include "fs/tree_move.hpp"

namespace trlmdb::fs {

// Adds, removes and moves names in the present tree.
class Names {
 public:
  // `on_stale` gets a path at which the kernel will draw a wrong conclusion from the change.
  Names(JournaledStore& store, const Options& options, Nodes& nodes, OpenFiles& files, Sockets& sockets,
        LiveTree& tree, std::function<void(const Path&)> on_stale)
      : store_(store),
        options_(options),
        nodes_(nodes),
        files_(files),
        sockets_(sockets),
        tree_(tree),
        on_stale_(std::move(on_stale)) {}

  struct Blueprint {
    mode_t mode;
    dev_t device = 0;
    std::string_view symlink_target{};
  };

  // The caller counts the reference to the new node.
  Node& make(Node& folder, std::string_view name, const Blueprint& blueprint, const Caller& caller);

  // A regular file, opened. It gets no version until it is saved.
  Node& create(Node& folder, std::string_view name, mode_t mode, int flags, const Caller& caller);

  void link(Node& file, Node& folder, std::string_view name);

  void remove(Node& folder, std::string_view name, Kind kind);
  // `run` is called if the rename is a TreeMove, and may let go of the lock meanwhile.
  void rename(Node& from_folder, std::string_view from_name, Node& to_folder, std::string_view to_name,
              unsigned flags, const std::function<void(TreeMove&)>& run);
  bool is_tree_move(Node& folder, std::string_view name, unsigned flags);

 private:
  using Named = LiveTree::Named;

  Attributes new_attributes(mode_t mode, const Entry& folder, const Caller& caller, FileTime now) const;
  Named resolve_free(const View& view, Node& folder, std::string_view name, Kind kind);
  void remove_named(Node& folder, const Named& named);
  void rename_socket(Node& from_folder, const Named& from, Node& to_folder, const Named& to);
  Instant now() const { return store_.store().stamps().now(); }
  Named resolve_for_removal(Node& folder, std::string_view name);
  void check_rename(const Named& from, const Named& to, unsigned flags);
  void rename_small(Node& from_folder, const Named& from, Node& to_folder, const Named& to);
  std::vector<Node*> replaced_writers(Node& folder, const Named& named);
  void mark_removed(Node& folder, const Named& named);
  void refresh_if_shared(const Named& gone);

  JournaledStore& store_;
  const Options& options_;
  Nodes& nodes_;
  OpenFiles& files_;
  Sockets& sockets_;
  LiveTree& tree_;
  std::function<void(const Path&)> on_stale_;
};

}  // namespace trlmdb::fs
