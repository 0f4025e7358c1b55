// Every place at which a request lets go of the mount's lock: to wait, or between the steps of long work.
#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/upkeep/sweep.hpp"
#include "fs/filesystem.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t max_files_folded_per_edit = 64;

}  // namespace

void Filesystem::wait(Lock& lock, const std::function<void()>& until) {
  const auto relock = [](Lock* released) { released->lock(); };
  hooks_.before_waiting();
  lock.unlock();
  const std::unique_ptr<Lock, decltype(relock)> even_on_failure(&lock, relock);
  until();
}

bool Filesystem::await_move(Lock& lock, Sites sites) {
  const auto is_covered = [&](const Site& site) {
    const std::string folder = site.node.path().text();
    return !site.node.is_info() &&
           move_->covers(Path::trusted(folder + (folder.empty() || site.name.empty() ? "" : "/") +
                                       std::string(site.name)));
  };
  bool waited = false;
  for (; move_ != nullptr && std::ranges::any_of(sites, is_covered); waited = true) {
    wait(lock, [&] { const std::lock_guard until_it_has_ended(moving_); });
  }
  return waited;
}

Node& Filesystem::enter(Lock& lock, Node& node, std::string_view name) {
  await_move(lock, {{node, name}});
  return node;
}

void Filesystem::run_move(Lock& lock, TreeMove& move) {
  const auto end = [](const TreeMove** running) { *running = nullptr; };
  const std::unique_ptr<const TreeMove*, decltype(end)> even_on_failure(&move_, end);
  move_ = &move;
  wait(lock, [&] { move.commit(); });
  while (move.rebase_some([&](const Path& path) { mark_stale(path); })) wait(lock, [] {});
}

void Filesystem::require_writable() const {
  if (!store_.writable()) throw Error(EROFS, "the mount is read-only");
  if (store_.store().read().row(Table::meta, read_only_member_row))
    throw Error(EROFS, "the node is a read-only member");
}

// If the commit fails, whatever needs room is refused next, and deletes go ahead.
void Filesystem::await_relief(Lock& lock, Load load) {
  while (store_.is_congested(load)) wait(lock, [&] { while_there_is_room([&] { store_.await_relief(); }); });
}

void Filesystem::before_change(Lock& lock, Sites sites) {
  require_writable();
  do {
    await_relief(lock);
  } while (await_move(lock, sites));
}

// `prepare` may wait. `work` sees one unchanging state, and must change nothing that matters if it
// throws ENOSPC: it runs once more if committing, sweeping and uploading may have made room.
void Filesystem::changing(Lock& lock, Sites sites, const std::function<void()>& work,
                          const std::function<void()>& prepare) {
  uint64_t before = 0;
  const auto attempt = [&] {
    if (prepare) prepare();
    before_change(lock, sites);
    before = store_.last_appended().record;
    work();
  };
  try {
    attempt();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
    const bool has_swept = free_garbage(lock);
    bool has_shed = false;
    if (may_lack_content()) wait(lock, [&] { has_shed = options_.supplier->shed(); });
    if (!has_swept && !has_shed) throw;
    attempt();
  }
  watch_unsaved();
  if (store_.last_appended().record != before) await_safety(lock, store_.last_appended());
}

void Filesystem::await_safety(Lock& lock, Ticket ticket) {
  if (options_.sync && ticket.record != 0) {
    wait(lock, [&] { store_.sync(); });
  } else if (store_.needs_wait(ticket)) {
    wait(lock, [&] { store_.await_blocks(ticket); });
  }
}

// History is read from LMDB alone, so what has been closed must get there first.
void Filesystem::await_history(Lock& lock, Node& node, std::string_view name) {
  enter(lock, node, name);
  if (node.role == Role::versions_folder) {
    const Path path = node.path();
    if (Node* const open = nodes_.find_file(path)) files_.seal_if_flushed(*open);
    if (!name.empty() && !is_reserved_name(name, path.is_root())) {
      if (Node* const open = nodes_.find_file(path.child(name))) files_.seal_if_flushed(*open);
    }
  }
  if (!store_.is_settled()) wait(lock, [&] { store_.settle_if_possible(); });
}

void Filesystem::step_while(Lock& lock, Node& node, Need need, FileBytes::Tail tail) {
  if (!node.file || !need(node)) return;
  const Nodes::Hold hold(nodes_, &node);
  do {
    std::unique_lock turn(stepping_, std::defer_lock);
    wait(lock, [&] { turn.lock(); });
    await_relief(lock, Load::bulk);
    if (node.file && need(node)) naming_damage(node, [&] { files_.step(node, tail); });
    sweeper_->wake();
  } while (node.file && need(node));
}

void Filesystem::prepare_to_read(Lock& lock, Node& node) {
  const auto value = node.file ? node.file->bytes.unverified_value() : std::nullopt;
  if (!value) return;
  wait(lock, [&] { values::whole(store_.store().read(), value->stamp, value->content); });
  if (node.file) node.file->bytes.mark_verified(value->stamp);
}

void Filesystem::prepare_to_edit(Lock& lock, Node& node) {
  using Tail = FileBytes::Tail;
  if (!node.file || node.file->is_discarded()) return;
  naming_damage(node, [&] { prepare_to_read(lock, node); });
  step_while(
      lock, node,
      [](const Node& own) {
        return own.file->bytes.needs_converting() || own.file->bytes.is_due_for_folding();
      },
      Tail::keep);
  await_relief(lock);
  // Not until all is well: other writers could keep this one here for ever.
  for (size_t files = 0; files < max_files_folded_per_edit && files_.over_memory() != nullptr; files++) {
    const Nodes::Hold largest(nodes_, files_.over_memory());
    try {
      shed_memory(lock, *largest.get());
    } catch (const Error&) {
      // That file's own next request will meet the error. This one fails only if memory has run out.
      if (largest.get() == &node || files_.is_far_over_memory()) throw;
      return;
    }
    await_relief(lock);
  }
}

void Filesystem::shed_memory(Lock& lock, Node& node) {
  // A small file's draft holds a copy of its bytes.
  const auto& file = enter(lock, node).file;
  if (file && file->draft() && !file->draft()->change.value.empty()) files_.seal_draft(node);
  step_while(
      lock, node, [](const Node& own) { return own.file->bytes.has_edits(); }, FileBytes::Tail::store);
}

void Filesystem::prepare_to_save(Lock& lock, Node& node) {
  const Need is_far_from_saved = [](const Node& own) {
    return !own.removed && own.file->state() == OpenFile::State::dirty &&
           own.file->bytes.is_far_from_stored();
  };
  step_while(lock, node, is_far_from_saved, FileBytes::Tail::store);
}

void Filesystem::wipe_journal() {
  store_.settle();  // So that little is left to wait for under the lock.
  {
    const Lock lock(mutex_);
    store_.wipe_journal();
  }
  store_.sync_journal();
}

bool Filesystem::free_garbage(Lock& lock, const std::stop_token& stop) {
  const bool had_pending = store_.has_pending();
  store_.send_staged_to_committer();
  wait(lock, [&] { store_.settle_if_possible(); });
  store_.drop_committed();
  const auto stop_if_asked = [&](std::string_view, uint64_t, uint64_t) {
    if (stop.stop_requested()) throw Error(ECANCELED, "stopped");
  };
  uint64_t freed = 0;
  wait(lock, [&] {
    while_there_is_room([&] { freed = sweep(store_.store(), CutTransfers::keep_for_a_day, stop_if_asked); });
  });
  return had_pending || freed > 0;
}

}  // namespace trlmdb::fs
