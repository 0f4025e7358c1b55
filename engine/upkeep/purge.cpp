#include "engine/upkeep/purge.hpp"

#include <fcntl.h>

#include <algorithm>
#include <thread>

#include "engine/index/directives.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/purged.hpp"
#include "engine/upkeep/scrub.hpp"
#include "engine/upkeep/sweep.hpp"
#include "engine/upkeep/traces.hpp"

namespace trlmdb::purge {
namespace {

using namespace std::chrono_literals;

// Oldest first, until `visit` returns false. The newest version is never among them.
void for_each_doomed(const Transaction& txn, const Doom& doom,
                     const std::function<bool(const Operation&)>& visit) {
  auto item = history::find_version(txn, doom.path, Kind::file, doom.first);
  if (!item) item = history::after(txn, doom.path, Kind::file, doom.first);
  while (item && item->stamp < doom.below) {
    const Operation version = arrivals::operation_at(txn, item->position);
    item = history::after(txn, doom.path, Kind::file, item->stamp);
    if (item && doom.covers(version) && !visit(version)) return;
  }
}

// False if there may be more than `allowance` was enough for.
bool erase_doomed(Writer& writer, const Path& path, size_t& allowance) {
  for (const Doom& doom : purged::dooms_at(writer, path)) {
    // A delete whose descendants were refused only looks like a head.
    for (const Stamp& rival : lineage::rivals(writer, path)) {
      if (!rival.is_put() && rival < doom.first) lineage::dismiss(writer, path, rival);
    }
    for_each_doomed(writer, doom, [&](const Operation& version) {
      lineage::dismiss(writer, path, version.stamp);
      writer.erase(version);
      if (version.content.root && version.content.has_blocks())
        purged::note_root(writer, version.content.root->hash);
      return --allowance > 0;
    });
    if (allowance == 0) return false;
  }
  allowance--;
  return true;
}

void erase_all_due(Store& store, const Progress& progress) {
  BatchSize batch_size(store);
  for (uint64_t done = 0; purged::first_due(store.read()); progress("erasing", done += batch_size.get(), 0)) {
    batch_size.fit([&] {
      store.make_room([&](Writer& writer) {
        size_t allowance = batch_size.get();
        for (auto path = purged::first_due(writer); path && allowance > 0; path = purged::first_due(writer)) {
          if (erase_doomed(writer, *path, allowance)) purged::clear_first_due(writer);
        }
      });
    });
  }
}

// A mount lets go of a closed file a moment after close() has returned.
bool free_blocks(Store& store, const Surroundings& surroundings) {
  const auto deadline =
      std::chrono::steady_clock::now() + std::min<std::chrono::milliseconds>(surroundings.patience, 1s);
  for (;; std::this_thread::sleep_for(50ms)) {
    surroundings.wipe_side_files();
    sweep(store, CutTransfers::free, surroundings.progress);
    if (!purged::has_unfreed_blocks(store.read())) return true;
    if (std::chrono::steady_clock::now() >= deadline) return false;
  }
}

void take_dooms(Writer& writer, const PurgeOrder& order) {
  for (const Doom& doom : order.dooms) {
    purged::add(writer, doom);
    writer.bound_memory();
  }
  if (order.forgotten_until != Instant{}) {
    purged::add_forgotten(writer, order.top, order.forgotten_until);
    for (const Path& companion : companions_of(order.top))
      purged::add_forgotten(writer, companion, order.forgotten_until);
  }
  purged::note_unfinished(writer);
}

}  // namespace

Effect effect_of(const Transaction& txn, const std::vector<Doom>& dooms) {
  std::set<Stamp> counted;
  Effect effect;
  for (const Doom& doom : dooms) {
    for_each_doomed(txn, doom, [&](const Operation& version) {
      if (version.action != Action::put || !counted.insert(version.stamp).second) return true;
      effect.versions[doom.path]++;
      effect.bytes += version.content.size;
      return true;
    });
  }
  return effect;
}

void issue(Store& store, const PurgeOrder& order) {
  store.make_room([&](Writer& writer) {
    store.author(writer).require_right_to_write();
    for (std::string& part : order.encode_parts()) {
      const Directive directive{Directive::Kind::purge, std::move(part), 1, order.time};
      directives::merge(writer, directive);
      purged::note_obeyed(writer, directive.key());
    }
    take_dooms(writer, order);
  });
}

std::vector<Pending> pending(const Transaction& txn) {
  std::map<std::tuple<Instant, std::string, Path>, Pending> orders;
  for (const std::string& key : directives::keys_of(txn, Directive::Kind::purge)) {
    const auto directive = purged::is_obeyed(txn, key) ? std::nullopt : directives::find(txn, key);
    if (!directive || !directive->is_in_force()) continue;
    try {
      const PurgeOrder part = PurgeOrder::decode(directive->body);
      Pending& whole = orders
                           .try_emplace({part.time, part.node, part.top},
                                        Pending{{part.top, part.node, part.time, part.forgotten_until}})
                           .first->second;
      whole.order.dooms.insert(whole.order.dooms.end(), part.dooms.begin(), part.dooms.end());
      whole.parts.push_back(key);
    } catch (const Error&) {
      continue;  // No node can obey it.
    }
  }
  std::vector<Pending> all;
  all.reserve(orders.size());
  for (auto& [name, order] : orders) all.push_back(std::move(order));
  return all;
}

void add_own_traces(const Transaction& txn, PurgeOrder& order, const Progress& progress) {
  Traces traces(txn, progress);
  for (const Doom& doom : order.dooms) traces.add_covered(doom);
  if (order.forgotten_until != Instant{}) traces.add_deleted(order.top, order.forgotten_until);
  std::set<Stamp> covered;
  for (const Doom& doom : order.dooms) {
    for_each_doomed(txn, doom, [&](const Operation& version) {
      covered.insert(version.stamp);
      return true;
    });
  }
  for (Doom& doom : traces.dooms()) {
    bool is_news = false;
    for_each_doomed(txn, doom,
                    [&](const Operation& version) { return !(is_news = !covered.contains(version.stamp)); });
    if (is_news) order.dooms.push_back(std::move(doom));
  }
}

void obey(Store& store, const Pending& pending) {
  store.make_room([&](Writer& writer) {
    for (const std::string& key : pending.parts) purged::note_obeyed(writer, key);
    take_dooms(writer, pending.order);
  });
}

void finish(Store& store, const Surroundings& surroundings) {
  while (const uint64_t work = purged::unfinished(store.read())) {
    erase_all_due(store, surroundings.progress);
    if (store.side_files().open_existing("journal.damaged", O_RDONLY))
      store.side_files().remove("journal.damaged");
    if (!free_blocks(store, surroundings)) throw Error(EBUSY, "a program still has one of the versions open");
    // A part of an erased version may have come without it.
    sweep(store, CutTransfers::free_with_running_ones, surroundings.progress);
    scrub(store, surroundings.patience, surroundings.progress);
    store.make_room([&](Writer& writer) {
      if (purged::unfinished(writer) == work) purged::note_finished(writer);
    });
  }
}

}  // namespace trlmdb::purge
