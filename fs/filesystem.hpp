#pragma once

#include <sys/statvfs.h>

#include <boost/intrusive/list.hpp>
#include <mutex>
#include <set>

#include "fs/fair_mutex.hpp"
#include "fs/happenings.hpp"
#include "fs/info_tree.hpp"
#include "fs/listing.hpp"
#include "fs/metadata.hpp"
#include "fs/names.hpp"
#include "fs/past_tree.hpp"
#include "fs/sweeper.hpp"

namespace trlmdb::fs {

// The mounted tree, in the kernel's terms but free of FUSE's types. Thread-safe: one lock covers it,
// and is let go for every wait and between the steps of long work. Failures throw Error with the errno to
// reply.
class Filesystem {
 public:
  struct Hooks {
    std::function<void()> before_waiting = [] {};  // So that another thread can take over the requests.
    std::function<void()> has_work = [] {};        // The Caretaker has something to do.
    std::function<void(NodeId)> drop_attributes = [](NodeId) {};  // From the kernel's cache, without waiting.
    std::function<void(NodeId, std::span<char>)> store_pages = [](NodeId, std::span<char>) {
    };  // In that cache.
  };

  Filesystem(JournaledStore& store, Options options);
  ~Filesystem();  // Saves every file that is still open.
  Filesystem(const Filesystem&) = delete;
  Filesystem& operator=(const Filesystem&) = delete;

  void set_hooks(Hooks hooks);  // Before the first request, and after the last.

  // Each NodeInfo that these return with an id counts as a reference, until forget().
  NodeInfo lookup(NodeId folder, std::string_view name, const Caller& caller);
  NodeInfo make(NodeId folder, std::string_view name, const Names::Blueprint& blueprint,
                const Caller& caller);
  std::pair<NodeInfo, Opened> create(NodeId folder, std::string_view name, mode_t mode, int flags,
                                     const Caller& caller);
  NodeInfo link(NodeId file, NodeId folder, std::string_view name);
  NodeInfo make_phantom(NodeId folder, Kind kind);  // It has no name, and is never cached.

  // It takes no new version until this is called again.
  void hold_still(NodeId id) { live_.held_still = id; }
  void forget(NodeId id, uint64_t references);

  void remove(NodeId folder, std::string_view name, Kind kind);
  void rename(NodeId from_folder, std::string_view from_name, NodeId to_folder, std::string_view to_name,
              unsigned flags);

  NodeInfo get_attributes(NodeId id);
  NodeInfo set_attributes(NodeId id, const AttributeUpdate& update);
  std::string read_link(NodeId id, const Caller& caller);
  std::optional<std::string> get_xattr(NodeId id, std::string_view name, const Caller& caller);
  std::string list_xattrs(NodeId id, const Caller& caller);
  void set_xattr(NodeId id, std::string_view name, std::optional<std::string_view> value, int flags);

  Opened open(NodeId id, int flags, const Caller& caller);  // Files and folders alike.
  void release(HandleId handle);
  // Shared by all of the file's nodes.
  static uint64_t inode_of(HandleId handle) { return handle_of(handle).inode; }
  static int flags_of(HandleId handle) { return handle_of(handle).flags; }

  size_t read(HandleId handle, uint64_t offset, std::span<char> out, const Cancelled& cancelled = {});
  enum class Privileges { keep, drop };  // The file's setuid and setgid bits.
  void write(HandleId handle, uint64_t offset, std::string_view bytes, bool append,
             Privileges privileges = Privileges::keep);
  void allocate(HandleId handle, int mode, uint64_t offset, uint64_t count, Privileges privileges);
  uint64_t seek(HandleId handle, uint64_t offset, bool to_data);
  void flush(HandleId handle);
  void sync(HandleId handle);

  // `describe` makes the entry's NodeInfo, which counts as a lookup; it is for entries that fit.
  using Emit =
      std::function<bool(const ListEntry&, uint64_t next_offset, const std::function<NodeInfo()>& describe)>;
  void list(HandleId handle, uint64_t offset, const Emit& emit);

  struct statvfs usage();
  void wipe_journal();  // For a purge.

  // For the Caretaker.
  std::set<Invalidation> refresh(const std::set<Path>& changed);
  std::vector<Happening> to_announce(const Happenings& happenings);
  std::set<Invalidation> take_stale();
  std::set<Invalidation> files_open_for_writing();
  bool seal_overdue();  // Whether it needs calling again.

  JournaledStore& store() const { return store_; }

 private:
  struct Handle : boost::intrusive::list_base_hook<> {
    Node* node = nullptr;
    int flags = 0;
    uint64_t inode = 0;
    Stamp opened;
    std::string generated;
    std::unique_ptr<Listing> listing;
    Caller caller;  // Who is listing history.
  };
  using Lock = std::unique_lock<FairMutex>;

  // A node, or a name in it.
  struct Site {
    Node& node;
    std::string_view name{};
  };
  using Sites = std::initializer_list<Site>;
  using Need = bool (*)(const Node&);

  // filesystem_waits.cpp. Each may let go of the lock.
  void wait(Lock& lock, const std::function<void()>& until);
  bool await_move(Lock& lock, Sites sites);  // Whether it had to.
  Node& enter(Lock& lock, Node& node, std::string_view name = {});
  void require_writable() const;
  void await_relief(Lock& lock, Load load = Load::light);
  void before_change(Lock& lock, Sites sites);
  void changing(Lock& lock, Sites sites, const std::function<void()>& work,
                const std::function<void()>& prepare = {});
  void await_safety(Lock& lock, Ticket ticket);
  void await_history(Lock& lock, Node& node, std::string_view name = {});
  void run_move(Lock& lock, TreeMove& move);
  void step_while(Lock& lock, Node& node, Need need, FileBytes::Tail tail);
  void prepare_to_read(Lock& lock, Node& node);
  void prepare_to_edit(Lock& lock, Node& node);
  void shed_memory(Lock& lock, Node& node);
  void prepare_to_save(Lock& lock, Node& node);
  bool free_garbage(Lock& lock, const std::stop_token& stop = {});  // Whether that may have made room.

  // filesystem_absent.cpp, likewise.
  bool may_lack_content() const;
  void fetch(Lock& lock, const Node& node, const std::vector<Digest>& chunks, const Cancelled& cancelled);
  void fetch_ahead(Node& node, chunks::Range used);
  size_t read_with_supply(Lock& lock, Node& node, uint64_t offset, std::span<char> out,
                          const Cancelled& cancelled);
  std::vector<Locks::Pin> supply_for_edit(Lock& lock, Node& node, chunks::Range range,
                                          std::optional<uint64_t> new_size = {});
  std::string cached_state(Lock& lock, const Entry& entry);

  void push_small_content(Node& node);
  void drop_pages(Node& node);
  void drop_privileges(Node& node);
  void watch_unsaved();
  Node& live_node(NodeId id);
  static Handle& handle_of(HandleId id);
  Opened add_handle(std::unique_ptr<Handle> handle);
  NodeInfo lookup_live(const View& view, Node& folder, std::string_view name);
  NodeInfo lookup_past(Lock& lock, Node& folder, std::string_view name, const Caller& caller);
  NodeInfo lookup_info(Lock& lock, Node& folder, std::string_view name);
  void open_file(Node& node, int flags, const Caller& caller);
  Entry entry_of(Lock& lock, Node& node);
  Entry readable_entry(Lock& lock, Node& node, const Caller& caller);
  NodeInfo describe(const View& view, Node& node);
  NodeInfo describe_uncached(const Node& node, const Entry& entry) const;
  NodeInfo describe_and_count(const View& view, Node& node);
  void mark_stale(const Path& path);

  JournaledStore& store_;
  const Options options_;
  Hooks hooks_;
  FairMutex mutex_;
  std::mutex stepping_;  // Long work takes turns, so that a request waits for one step at most.
  std::mutex moving_;    // Held throughout a TreeMove.
  const TreeMove* move_ = nullptr;
  Nodes nodes_;
  OpenFiles files_;
  Sockets sockets_;
  LiveTree live_;
  Names names_;
  Metadata metadata_;
  PastTree past_;
  InfoTree info_;
  boost::intrusive::list<Handle> handles_;
  std::set<Path> stale_paths_;
  std::set<Invalidation> stale_pages_;
  bool watching_unsaved_ = false;
  std::optional<Sweeper> sweeper_;
};

}  // namespace trlmdb::fs
