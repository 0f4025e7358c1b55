#pragma once

#include <map>

#include "engine/base/progress.hpp"
#include "engine/model/purge_order.hpp"
#include "engine/store/store.hpp"

// Erasing past versions for good. Obeying an order takes one commit, and finish() does the work, so a purge
// that is cut off goes on from where it was.
namespace trlmdb::purge {

struct Effect {
  std::map<Path, uint64_t> versions{};  // How many go here, of each path.
  uint64_t bytes = 0;
};
Effect effect_of(const Transaction& txn, const std::vector<Doom>& dooms);

// Obeys the order, and passes it to the peers. Throws EROFS on a read-only member.
void issue(Store& store, const PurgeOrder& order);

struct Pending {
  PurgeOrder order;
  std::vector<std::string> parts{};  // The keys of its directives.
};
// Other nodes' orders that this one has not obeyed, oldest first.
std::vector<Pending> pending(const Transaction& txn);

void add_own_traces(const Transaction& txn, PurgeOrder& order, const Progress& progress = no_progress);
void obey(Store& store, const Pending& pending);

struct Surroundings {
  std::function<void()> wipe_side_files = [] {};  // A running mount's journal, above all.
  std::chrono::milliseconds patience = std::chrono::seconds(10);
  Progress progress = no_progress;  // May throw to stop the work.
};
// When it returns, what the obeyed orders cover is in none of the store's files. Throws EBUSY if a program
// still reads some of it, having done what it can.
void finish(Store& store, const Surroundings& surroundings = {});

}  // namespace trlmdb::purge
