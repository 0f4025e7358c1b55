#include "mount-tools/daemon/node_service.hpp"

#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/chunks.hpp"
#include "mount-tools/daemon/housekeeping.hpp"
#include "mount-tools/daemon/status_report.hpp"
#include "mount-tools/system/periodic.hpp"
#include "replication/members/pairing.hpp"

namespace trlmdb::tools {
namespace {

using namespace std::chrono_literals;
using replication::Config;
using replication::MendRequest;

constexpr auto longest_linger = 1s;
constexpr std::chrono::milliseconds patience_with_peers = 4s;

replication::ClusterStatus stored_cluster(Store& store, const Config& config) {
  const auto roster = replication::find_roster(store, config);
  return stored_status(store.read(), config, roster ? &*roster : nullptr);
}

bool has_members(Store& store, const Config& config) {
  const auto roster = replication::find_roster(store, config);
  return roster && !roster->view().members().empty();
}

// A store whose key was removed is no member of anything.
void forget_role_without_key(Store& store) {
  if (!store.read().row(Table::meta, read_only_member_row) ||
      file_exists(store.side_files().path("node.key")))
    return;
  Writer writer = store.write();
  writer.erase_row(Table::meta, read_only_member_row);
  writer.commit();
}

Damage damage_in(const json::object& request) {
  Damage damage;
  for (const json::value& item : request.at("items").as_array()) {
    const MendRequest wanted = MendRequest::decode(from_hex(item.as_string()).value());
    if (wanted.version) {
      damage.values.push_back(*wanted.version);
    } else {
      damage.blocks.push_back(wanted.block);
    }
  }
  return damage;
}

}  // namespace

std::string default_config_path(const std::string& store) {
  return store + "/trlmdb.conf";
}

Config load_config_if_any(const std::string& path) {
  return file_exists(path) ? Config::load(path) : Config{};
}

NodeService::NodeService(Store& store, const std::string& config_path, bool may_yield)
    : store_(store), config_file_(config_path), may_yield_(may_yield) {
  reload();
}

// The network and the bucket use each other, so the network goes while the bucket can still answer.
NodeService::~NodeService() {
  successor_ = {};
  std::shared_ptr<replication::Network> last;
  {
    const std::lock_guard lock(state_mutex_);
    last = std::move(network_);
  }
  while (last.use_count() > 1) std::this_thread::sleep_for(2ms);
}

void NodeService::reload() {
  const std::lock_guard lock(mutex_);
  const Config config = load_config_if_any(config_file_.path());
  for (const std::string& warning : config.warnings) log(Severity::warning, warning);
  forget_role_without_key(store_);
  // After an expulsion a member may have no line left, and still others to call.
  const bool replicates =
      config.replicates() || (!network_ && !config.node.empty() && has_members(store_, config));
  if (network_) {
    Config kept = config;
    kept.is_missing = kept.node.empty();
    if (kept.is_missing) kept.node = config_.node;
    network_->reconfigure(kept);
  } else if (replicates && may_yield_ && store_.locks().is_held(Locks::Role::replicator)) {
    log(Severity::warning, "another process replicates this store, so this one waits for it to end");
    yielding_ = true;
    if (!successor_.joinable()) {
      successor_ = run_periodically(1s, 1s, [this](const std::stop_token&) { stop_yielding_if_free(); });
    }
  } else if (replicates || (!may_yield_ && !config.node.empty())) {
    auto started = std::make_shared<replication::Network>(store_, config, config_file_.path(), &bucket_);
    const std::lock_guard state_lock(state_mutex_);
    network_ = std::move(started);
  } else if (!config.node.empty()) {
    store_.set_node_name(config.node);
  }
  if (!vacuum_.joinable() || config.retention != config_.retention ||
      config.vacuum_interval != config_.vacuum_interval) {
    vacuum_ = start_vacuum(store_, config);
  }
  bucket_.reload(config);
  purging_.set_obedience(config.obeys_purges);
  if (!packing_.joinable()) packing_ = start_packing(store_);
  const std::string node = config.node.empty() ? config_.node : config.node;
  const std::lock_guard state_lock(state_mutex_);
  config_ = config;
  config_.node = node;
}

void NodeService::stop_yielding_if_free() {
  if (yielding_ && !store_.locks().is_held(Locks::Role::replicator) && yielding_.exchange(false)) reload();
}

std::shared_ptr<replication::Network> NodeService::network() {
  const std::lock_guard lock(state_mutex_);
  return network_;
}

std::shared_ptr<replication::Network> NodeService::required_network() {
  stop_yielding_if_free();
  auto running = network();
  if (!running) {
    throw Error(ENOTCONN,
                "this node is not replicating. It needs `trlmdb invite` or `trlmdb join`, or a `port` or "
                "`connect` line");
  }
  return running;
}

void NodeService::linger() {
  const auto running = network();
  const auto deadline = std::chrono::steady_clock::now() + longest_linger;
  const auto is_taking = [](const replication::PeerStatus& peer) {
    return peer.connected && peer.behind > 0;
  };
  while (running && std::chrono::steady_clock::now() < deadline &&
         std::ranges::any_of(running->status().peers, is_taking)) {
    std::this_thread::sleep_for(2ms);
  }
  bucket_.linger();
}

// A mount and a replicator of its own may run side by side.
std::optional<ControlClient> NodeService::other_daemon() const {
  return ControlClient::connect(store_.current_location().path,
                                may_yield_ ? Daemon::replicator : Daemon::mount);
}

json::object NodeService::cluster() {
  const auto running = network();
  if (const auto replicator = !running && may_yield_ ? other_daemon() : std::nullopt)
    return replicator->ask({{"do", "peers"}});
  const Config config = [&] {
    const std::lock_guard lock(state_mutex_);
    return config_;
  }();
  replication::ClusterStatus status = running ? running->status() : stored_cluster(store_, config);
  replication::bucket::add_stored_status(store_, config, status);
  bucket_.add_status(status);
  json::object report = cluster_as_json(status);
  if (const auto mount =
          bucket_.name() && !bucket_.keeps_in_step() && !may_yield_ ? other_daemon() : std::nullopt) {
    const json::object answer = mount->ask({{"do", "bucket"}});
    if (!answer.empty()) report.at("peers").as_array().back() = answer;
  }
  return report;
}

void NodeService::ask_peers(const std::vector<Digest>& chunks, const Cancelled& cancelled) {
  const auto running = network();
  if (!running) return yielding_ ? ask_peers_through_daemon(store_)(chunks, cancelled) : void();
  // Other fetches may be ahead of this one, so any progress counts.
  const auto is_stalled = [&, absent = uint64_t{0}, since = std::chrono::steady_clock::now()]() mutable {
    const uint64_t now = store_.read().ledger().absent_bytes;
    if (std::exchange(absent, now) != now) since = std::chrono::steady_clock::now();
    return std::chrono::steady_clock::now() - since >= patience_with_peers || (cancelled && cancelled()) ||
           chunks::absent_of(store_.read(), chunks).empty();
  };
  running->mend({chunks, {}}, is_stalled);
}

bool NodeService::await_bucket(const json::object& request, const Cancelled& give_up) {
  const auto other = bucket_.keeps_in_step() || request.contains("forwarded") ? std::nullopt : other_daemon();
  using Goal = replication::bucket::Runner::Goal;
  if (!other) return bucket_.await(request.contains("uploaded") ? Goal::looked_at : Goal::in_step, give_up);
  json::object forwarded = request;
  forwarded["peer"] = bucket_.name().value_or("");
  forwarded["forwarded"] = true;
  const std::chrono::milliseconds timeout(request.at("timeout_ms").to_number<int64_t>());
  return other->ask(forwarded, timeout + 2s).at("waiting").as_array().empty();
}

// Returns the names of those who are not in step.
std::vector<std::string> NodeService::await_sync(const json::object& request, const Cancelled& give_up) {
  replication::WaitScope scope{request.contains("all") && request.at("all").as_bool()};
  if (const auto* const name = request.if_contains("peer")) scope.peer = name->as_string();
  const auto bucket = bucket_.name();
  if (!bucket || (scope.peer && scope.peer != bucket)) return required_network()->await_sync(scope, give_up);
  store_.catch_up();
  auto is_in_step = std::async(std::launch::async, [&] { return await_bucket(request, give_up); });
  std::vector<std::string> waiting;
  if (!scope.peer && members_in(cluster()).size() > 1)
    waiting = required_network()->await_sync(scope, give_up);
  if (!is_in_step.get()) waiting.push_back(*bucket);
  return waiting;
}

json::object NodeService::answer(const json::object& request, const std::function<bool()>& cancelled) {
  const std::string_view action = request.at("do").as_string();
  if (action == "config") return {{"path", config_file_.path()}};
  if (action == "peers") return cluster();
  if (action == "bucket") {
    replication::ClusterStatus status;
    replication::bucket::add_stored_status(store_, {}, status);
    bucket_.add_status(status);
    return status.peers.empty() ? json::object() : cluster_as_json(status).at("peers").at(0).as_object();
  }
  if (action == "reload") {
    reload();
    return {};
  }
  if (action != "wait" && action != "mend") {
    throw Error(EINVAL, "the daemon is of another release. Mount the store again");
  }

  const auto deadline = std::chrono::steady_clock::now() +
                        std::chrono::milliseconds(request.at("timeout_ms").to_number<int64_t>());
  const auto give_up = [&] { return std::chrono::steady_clock::now() >= deadline || cancelled(); };
  if (action == "mend") {
    required_network()->mend(damage_in(request), give_up);
    return {};
  }
  json::array waiting;
  for (const std::string& name : await_sync(request, give_up)) waiting.emplace_back(printable(name));
  try {
    purging_.catch_up([&](std::string_view, uint64_t, uint64_t) {
      if (give_up()) throw Error(ETIMEDOUT, "it takes longer");
    });
  } catch (const Error& error) {
    return {{"waiting", std::move(waiting)}, {"purging", error.what()}};
  }
  return {{"waiting", std::move(waiting)}};
}

json::object query_cluster(Store& store) {
  const std::string path = store.current_location().path;
  if (const auto daemon = ControlClient::connect(path)) return daemon->ask({{"do", "peers"}});
  const Config config = load_config_if_any(default_config_path(path));
  replication::ClusterStatus status = stored_cluster(store, config);
  replication::bucket::add_stored_status(store, config, status);
  return cluster_as_json(status);
}

json::object mend_request(const Damage& damage) {
  json::array items;
  for (const Digest& hash : damage.blocks) items.emplace_back(to_hex(MendRequest{.block = hash}.encode()));
  for (const OperationId& version : damage.values) {
    items.emplace_back(to_hex(MendRequest{.version = version}.encode()));
  }
  return {{"do", "mend"}, {"items", std::move(items)}};
}

replication::bucket::AskPeers ask_peers_through_daemon(Store& store) {
  return [&store](const std::vector<Digest>& chunks, const Cancelled&) {
    json::object request = mend_request({chunks, {}});
    request["timeout_ms"] = patience_with_peers.count();
    try {
      if (const auto daemon = ControlClient::connect(store.current_location().path))
        daemon->ask(request, patience_with_peers + 1s);
    } catch (const Error&) {
      return;  // It has no peers. The caller sees what is still absent.
    }
  };
}

}  // namespace trlmdb::tools
