#include "replication/bucket/service/service.hpp"

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/cache_queue.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/directives.hpp"
#include "replication/bucket/sync/losses.hpp"
#include "replication/bucket/upkeep/mirror.hpp"

namespace trlmdb::replication::bucket {
namespace {

using namespace std::chrono_literals;

// With the time for asking the peers, a read fails within 15 s.
constexpr auto readers_longest_stall = 3500ms;
constexpr Uptime shunning_period = 30s;
constexpr Uptime longest_linger = 5s;
constexpr Uptime longest_stall_when_full = 10s;

}  // namespace

void Service::reload(const Config& config) {
  const std::lock_guard reloading(reloading_);
  if (store_.read_only()) return;
  Mirror::remove_abandoned(store_);
  std::optional<Settings> settings;
  try {
    settings = Settings::load(store_);
  } catch (const Error& error) {
    log(Severity::error, error.what());
  }
  const std::tuple wanted(settings, Uptime(config.bucket_poll), config.cache_size);
  if (!runner()) is_known_to_be_whole_ = !settings && store_.read().ledger().absent_bytes == 0;
  if (wanted == running_with_) return;
  std::shared_ptr<Runner> old;
  {
    const std::lock_guard lock(mutex_);
    old = std::move(runner_);
    link_.reset();
  }
  // Those who wait on it let go within moments, and it must have ended before another begins.
  while (old.use_count() > 1) std::this_thread::sleep_for(2ms);
  old.reset();
  running_with_ = wanted;
  is_known_to_be_whole_ = !settings && store_.read().ledger().absent_bytes == 0;
  if (!settings) return;
  const std::lock_guard lock(mutex_);
  link_ = std::make_shared<Link>(store_, *settings, ask_peers_);
  runner_ = std::make_shared<Runner>(link_, config.bucket_poll, config.cache_size);
}

std::shared_ptr<Runner> Service::runner() {
  const std::lock_guard lock(mutex_);
  return runner_;
}

// Nobody tells a process that only fetches of new settings.
std::shared_ptr<Link> Service::current_link() {
  const std::lock_guard lock(mutex_);
  if (runner_) return link_;
  const auto settings = Settings::load(store_);
  if (!settings) link_.reset();
  if (settings && (!link_ || link_->settings != *settings))
    link_ = std::make_shared<Link>(store_, *settings, ask_peers_);
  return link_;
}

bool Service::keeps_in_step() {
  const auto running = runner();
  return running && running->has_role();
}

std::optional<std::string> Service::name() {
  const std::lock_guard lock(mutex_);
  return runner_ ? std::optional(link_->settings.site.url()) : std::nullopt;
}

void Service::add_status(ClusterStatus& status) {
  const auto bucket = std::ranges::find(status.peers, true, &PeerStatus::bucket);
  if (const auto running = runner(); running && bucket != status.peers.end())
    running->add_live_status(*bucket);
}

bool Service::await(Runner::Goal goal, const Cancelled& give_up) {
  while (const auto running = runner()) {
    if (running->await(goal, [&] { return runner() != running || give_up(); })) return true;
    if (runner() == running) break;
    const std::lock_guard until_reloaded(reloading_);
  }
  return false;
}

void Service::linger() {
  {
    const Transaction txn = store_.read();
    if (arrivals::uploaded_until(txn) >= txn.ledger().last_position &&
        catalog::standing(txn).directives_sum == directives::sum(txn))
      return;
  }
  await(Runner::Goal::uploaded, [deadline = uptime() + longest_linger] { return uptime() >= deadline; });
}

bool Service::drops_content() const {
  if (is_known_to_be_whole_) return false;
  const Transaction txn = store_.read();
  return txn.ledger().absent_bytes > 0 || cache_queue::limit(txn);
}

void Service::note_use(const std::vector<Digest>& chunks) {
  const std::lock_guard lock(mutex_);
  if (link_) link_->cache.note_use(chunks);
}

void Service::bring(const std::vector<Digest>& chunks, const Cancelled& cancelled) {
  if (store_.read_only())
    throw Error(EHOSTDOWN, "the content is in the bucket, and only who may write the store can fetch it");
  const auto link = current_link();
  // After a failure the peers come first, or each part of a file would wait for the bucket.
  if (!link || uptime() < shunned_until_.load()) {
    ask_peers_(chunks, cancelled);
    if (chunks::absent_of(store_.read(), chunks).empty()) return;
  }
  if (!link) {
    throw Error(
        EHOSTDOWN,
        "the content is not on this node, which has no bucket, and no connected peer has it. See `trlmdb "
        "bucket add`");
  }
  if (!link->cache.bring(chunks, {cancelled, readers_longest_stall})) {
    shunned_until_ = uptime() + shunning_period;
    return;
  }
  try {
    link->cache.trim(Cache::Trim::to_the_limit);
  } catch (const Error&) {
    return;  // The runner meets the same, and reports it.
  }
}

bool Service::shed() {
  const auto link = keeps_in_step() ? current_link() : nullptr;
  if (!link || !cache_queue::limit(store_.read())) return false;
  const auto is_stalled = [&, sent = uint64_t{0}, since = uptime()]() mutable {
    if (const uint64_t now = link->objects.bytes_sent(); std::exchange(sent, now) != now) since = uptime();
    return uptime() - since > longest_stall_when_full;
  };
  const uint64_t before = store_.read().ledger().absent_bytes;
  try {
    if (await(Runner::Goal::uploaded, is_stalled)) link->cache.trim(Cache::Trim::for_a_full_store);
  } catch (const Error& error) {
    log(Severity::warning, std::string("cannot drop content to make room: ") + error.what());
  }
  return store_.read().ledger().absent_bytes > before;
}

void add_stored_status(const Store& store, const Config& config, ClusterStatus& status) {
  const Transaction txn = store.read();
  const catalog::Standing standing = catalog::standing(txn);
  std::optional<Settings> settings;
  try {
    settings = Settings::load(store);
  } catch (const Error& error) {
    status.problems.emplace_back(error.what());
    return;
  }
  for (const Path& path : losses::first_paths(txn, 3))
    status.problems.push_back("the bucket has lost content of " + printable(path.text()) +
                              ". `trlmdb bucket check` lists all such files");
  if (settings) {
    const Position uploaded = arrivals::uploaded_until(txn).value_or(Position{});
    status.peers.push_back(
        {.name = settings->site.url(),
         .is_compared =
             !standing.tips.empty() && (status.read_only || standing.directives_sum == directives::sum(txn)),
         .bucket = true,
         .behind = status.read_only ? 0 : distance(uploaded, txn.ledger().last_position),
         .address = settings->site.endpoint});
  } else if (txn.ledger().absent_bytes > 0) {
    status.problems.push_back(
        format_size(txn.ledger().absent_bytes) +
        " of content is only in a bucket that this store no longer has. Run `trlmdb bucket "
        "add` with --key");
  } else if (!standing.key_id.empty()) {
    status.problems.emplace_back(lack_of_settings);
  } else if (config.cache_size) {
    status.problems.emplace_back("cache_size drops nothing, since this node has no bucket");
  }
}

}  // namespace trlmdb::replication::bucket
