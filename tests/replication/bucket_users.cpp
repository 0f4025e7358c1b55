#include "tests/replication/bucket_users.hpp"

#include <fmt/core.h>

#include "engine/content/chunks.hpp"
#include "replication/bucket/sync/block_download.hpp"
#include "replication/bucket/sync/pins.hpp"
#include "replication/bucket/upkeep/attachment.hpp"
#include "replication/bucket/upkeep/bucket_check.hpp"
#include "replication/bucket/upkeep/bucket_prune.hpp"

namespace trlmdb::test {

BucketUsers::BucketUsers(Cluster& cluster, Random& random, std::function<void()> meanwhile)
    : cluster_(cluster), random_(random), meanwhile_(std::move(meanwhile)) {
  claim(vault_);
  for (size_t node = 0; node < cluster.size(); node++) user(node);
  bucket_.around_requests = [this] { disturb(); };
  is_calm_ = false;
}

std::optional<std::string> BucketUsers::User::prefetch(const std::vector<Digest>& chunks) {
  wanted = chunks;
  return failure.empty() ? std::nullopt : std::optional(failure);
}

BucketUsers::User& BucketUsers::user(size_t node) {
  std::optional<User>& kept = users_[node];
  if (kept && kept->life == cluster_.life(node)) return *kept;
  kept.emplace(bucket::Context{.store = cluster_.store(node),
                               .vault = vault_,
                               .clock = [this] { return cluster_.now(); },
                               .random = [this] { return random_.next(); },
                               .launch = std::launch::deferred},
               cluster_.life(node));
  cluster_.replicator(node).set_supplier(&*kept);
  return *kept;
}

void BucketUsers::disturb() {
  if (is_calm_) return;
  if (random_.one_in(15)) take_turn(random_.below(cluster_.size()));
  if (random_.one_in(30)) meanwhile_();
  if (random_.one_in(100)) throw Error(EHOSTDOWN, "timed out");
}

void BucketUsers::take_turn(size_t node) {
  User& turn = user(node);
  if (std::exchange(turn.is_busy, true)) return;
  const Error outcome = failure_of([&] {
    adopt_key(cluster_.store(node), vault_.key());
    turn.cache.set_limit(cache_sizes_[node]);
    turn.syncer.poll();
    if (!turn.syncer.audit() && random_.one_in(3)) turn.syncer.restart_audit();
    turn.syncer.upload();
    turn.syncer.tend();
    turn.fetch(std::exchange(turn.wanted, {}), {});
  });
  turn.failure = outcome.code() == 0 ? "" : outcome.what();
  turn.is_busy = false;
}

void BucketUsers::prune(size_t node, const Retention& retention) {
  const auto let_others_sync = [&, left = 5]() mutable {
    take_turn(random_.below(cluster_.size()));
    return left-- > 0;
  };
  failure_of(
      [&] { prune_bucket(user(node).context, {.retention = retention, .await_leases = let_others_sync}); });
  std::erase_if(bucket_.objects,
                [](const auto& object) { return object.first.starts_with(bucket::folder::locks); });
}

void BucketUsers::check_live_tree_is_readable(size_t node) {
  const Store& store = cluster_.store(node);
  is_calm_ = true;
  bucket::pins::for_each_root(store, {}, [&](const Path& path, const BlockRef& root) {
    const std::vector<Digest> absent =
        chunks::absent_of(store.read(), chunks::within(store.read(), root, {}));
    bucket::Faults faults;
    BOOST_REQUIRE_MESSAGE(
        read_chunks(store, vault_, absent, faults).size() == std::set(absent.begin(), absent.end()).size(),
        node << " cannot read " << path.text() << ": "
             << (faults.empty() ? "it knows no place" : faults.begin()->second));
  });
  is_calm_ = false;
}

std::string BucketUsers::converge() {
  is_calm_ = true;
  cache_sizes_.clear();
  std::string trouble;
  for (int round = 0, quiet_rounds = 0; quiet_rounds < 3; round++) {
    if (round == 60) return "it does not come to rest" + trouble;
    const size_t objects = bucket_.objects.size();
    trouble.clear();
    for (size_t node = 0; node < cluster_.size(); node++) {
      bucket::Syncer& syncer = user(node).syncer;
      syncer.hurry();
      for (syncer.restart_audit(); syncer.audit();) continue;
      take_turn(node);
      if (!syncer.has_uploaded(cluster_.store(node).read().ledger().last_position) ||
          !syncer.trouble().empty() || !user(node).failure.empty())
        trouble += fmt::format("\n{}: {} {}", node, syncer.trouble(), user(node).failure);
    }
    cluster_.pass(std::chrono::seconds(1));
    quiet_rounds = trouble.empty() && objects == bucket_.objects.size() ? quiet_rounds + 1 : 0;
  }
  const bucket::Checked checked = check_bucket(user(0).context, bucket::Mending::no);
  return !checked.faults.empty()      ? checked.faults.begin()->second
         : checked.incomplete.empty() ? ""
                                      : "the bucket lacks content";
}

}  // namespace trlmdb::test
