#include "replication/transport/network.hpp"

#include <fmt/core.h>

#include <future>
#include <thread>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/store/commit_watcher.hpp"
#include "replication/members/identity.hpp"
#include "replication/members/invitations.hpp"
#include "replication/members/pairing.hpp"
#include "replication/members/preview.hpp"
#include "replication/transport/listeners.hpp"
#include "replication/transport/socket.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto tick_interval = 250ms;
constexpr std::chrono::milliseconds first_backoff = 100ms;
constexpr std::chrono::milliseconds longest_backoff = 3s;
constexpr std::chrono::milliseconds longest_backoff_for_a_guess = 10s;
constexpr auto address_check_interval = 5s;
constexpr auto polling_interval = 2ms;
constexpr auto longest_status_wait = 2s;
constexpr size_t max_strangers = 128;

File become_replicator(Store& store) {
  std::optional<File> role = store.locks().try_exclusive(Locks::Role::replicator);
  if (!role) {
    throw Error(EBUSY, printable(store.location().path) + " is already being replicated by another process");
  }
  return std::move(*role);
}

// A node that only has peers known by name needs none.
std::optional<SigningKey> key_for(const Store& store, const Config& config) {
  return config.trust.empty() ? find_signing_key(store.current_location())
                              : Identity(store.current_location()).signing_key();
}

}  // namespace

// Everything here but call() runs on the one network thread.
class Network::Loop {
 public:
  Loop(Store& store, const Config& config, const std::string& config_path, Supplier* supplier)
      : store_(store),
        role_(become_replicator(store)),
        config_file_(config_path),
        replicator_(
            store, config, uptime, random_number, key_for(store, config),
            {std::bind_front(&Loop::admit_joiner, this), std::bind_front(&Loop::preview_for_joiner, this)}),
        host_{replicator_, [this]() -> asio::ssl::context& { return tls_context(); }, [this] { schedule(); }},
        ticker_(io_),
        listeners_(io_, std::bind_front(&Loop::answer, this)),
        watcher_(store) {
    replicator_.set_supplier(supplier);
    if (!config.trust.empty()) tls_context();
    listeners_.follow(config);
    follow(config);
    asio::post(io_, [this] { tick(); });
    network_thread_ = std::thread([this] { run(); });
    watcher_thread_ = std::thread([this] { watch(); });
  }

  ~Loop() {
    stopping_ = true;
    watcher_.interrupt();
    watcher_thread_.join();
    io_.stop();
    network_thread_.join();
    for (const auto& socket : sockets_) socket->end({});
  }

  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  template <class Work>
  auto call(Work work) {
    std::packaged_task<std::invoke_result_t<Work, Replicator&>()> task(
        [this, work] { return work(replicator_); });
    auto result = task.get_future();
    asio::post(io_, [this, task = std::move(task)]() mutable {
      task();
      schedule();
    });
    return result;
  }

  void reconfigure(const Config& config) {
    listeners_.follow(config);
    const std::optional<SigningKey> key = key_for(store_, config);
    const Roster* const roster = replicator_.roster();
    if ((key ? key->fingerprint() : "") != (roster != nullptr ? roster->self() : "")) {
      for (const auto& socket : sockets_) socket->end({});
      tls_context_.reset();
      replicator_.set_key(key);
    }
    replicator_.reconfigure(config);
    follow(config);
  }

  // A commit may keep the network thread busy. Status must not hang for that.
  ClusterStatus status() {
    auto fresh = call([this](const Replicator& replicator) {
      ClusterStatus status = replicator.status();
      for (std::string& problem : listeners_.problems()) status.problems.push_back(std::move(problem));
      return status;
    });
    const bool answered = fresh.wait_for(longest_status_wait) == std::future_status::ready;
    const std::lock_guard lock(status_mutex_);
    if (answered) last_status_ = fresh.get();
    return last_status_;
  }

 private:
  struct Dialler {
    std::shared_ptr<Socket> socket;
    Clock::time_point next_attempt;
    std::chrono::milliseconds backoff = first_backoff;
    size_t attempts = 0;
  };

  void run() {
    while (!stopping_) {
      try {
        io_.run();
      } catch (const std::exception& error) {
        log(Severity::error, std::string("replication: ") + error.what());
      }
    }
  }

  void watch() {
    for (Position seen; !stopping_;) {
      try {
        const Position last =
            watcher_.await_beyond(seen, std::max<std::chrono::milliseconds>(look_interval_, 10ms));
        if (std::exchange(seen, last) != last) asio::post(io_, [this] { schedule(); });
      } catch (const std::exception& error) {
        log(Severity::error, std::string("replication: ") + error.what());
        std::this_thread::sleep_for(1s);
      }
    }
  }

  void tick() {
    ticker_.expires_after(tick_interval);
    ticker_.async_wait([this](const ErrorCode&) { tick(); });
    schedule();
    listeners_.tick();
    if (Clock::now() >= next_address_check_) tell_addresses();
    make_calls();
  }

  // Events that come together are worked off together, and so share a commit.
  void schedule() {
    if (std::exchange(scheduled_, true)) return;
    asio::post(io_, [this] {
      scheduled_ = false;
      replicator_.advance();
      for (const auto& socket : sockets_) socket->flush();
      std::erase_if(sockets_, [](const auto& socket) { return socket->has_ended(); });
    });
  }

  void answer(Tcp::socket accepted, Listeners::For callers) {
    const auto is_stranger = [](const auto& socket) { return !socket->has_ended() && socket->is_stranger(); };
    if (static_cast<size_t>(std::ranges::count_if(sockets_, is_stranger)) >= max_strangers) {
      (*std::ranges::find_if(sockets_, is_stranger))->end("too many callers have not said who they are");
    }
    sockets_.emplace_back(std::make_shared<Socket>(host_, std::move(accepted)))
        ->answer(callers == Listeners::For::members);
    schedule();
  }

  void follow(const Config& config) {
    store_.set_node_name(config.node);
    look_interval_ = config.timeout;
    for (auto& [call, dialler] : diallers_) {
      dialler.next_attempt = {};
      if (call.is_configured && !config.connect.contains(call.dial) && dialler.socket)
        dialler.socket->hang_up();
    }
    tell_addresses();
    make_calls();
  }

  void tell_addresses() {
    next_address_check_ = Clock::now() + address_check_interval;
    replicator_.set_addresses(listeners_.addresses());
  }

  void make_calls() {
    const Clock::time_point now = Clock::now();
    for (auto& [call, dialler] : diallers_) {
      if (!dialler.socket || !dialler.socket->has_ended()) continue;
      if (dialler.socket->has_served()) dialler.backoff = first_backoff;
      // The jitter keeps nodes that lost each other together from calling together.
      dialler.next_attempt = now + dialler.backoff * (75 + random_number() % 26) / 100 - tick_interval;
      dialler.backoff =
          std::min(2 * dialler.backoff, call.is_configured ? longest_backoff : longest_backoff_for_a_guess);
      dialler.socket.reset();
    }
    for (const Call& call : replicator_.calls()) {
      Dialler& dialler = diallers_[call];
      if (dialler.socket || now < dialler.next_attempt) continue;
      dialler.socket = sockets_.emplace_back(std::make_shared<Socket>(host_, Tcp::socket(io_)));
      dialler.socket->dial(call, dialler.attempts++);
    }
    // One that is due and was not made is no longer wanted.
    std::erase_if(diallers_, [&](const auto& entry) {
      return !entry.second.socket && now >= entry.second.next_attempt + longest_backoff;
    });
  }

  asio::ssl::context& tls_context() {
    if (!tls_context_) {
      asio::ssl::context context(asio::ssl::context::tls);
      Identity(store_.current_location()).configure(context.native_handle());
      tls_context_ = std::move(context);
    }
    return *tls_context_;
  }

  std::string admit_joiner(std::string_view secret, const std::string& node, const Fingerprint& key) {
    const bool read_only = admit({store_, config_file_.path()}, replicator_.roster(), secret, node, key);
    Config config = replicator_.config();
    config.trust[node] = key;
    config.read_only.erase(node);
    if (read_only) config.read_only.insert(node);
    replicator_.reconfigure(std::move(config));
    log(Severity::info, fmt::format("peer {}: joined{} with the key {}", printable(node),
                                    read_only ? " read-only" : "", key));
    return replicator_.roster() != nullptr ? replicator_.roster()->proof_for(key) : "";
  }

  std::string preview_for_joiner(std::string_view secret) {
    invitations::find(store_.current_location(), secret);
    std::vector<std::string> members{replicator_.config().node};
    for (const PeerStatus& peer :
         stored_status(store_.read(), replicator_.config(), replicator_.roster()).peers) {
      members.push_back(peer.name);
    }
    store_.catch_up();
    return describe_for_joiner(store_.read(), members);
  }

  Store& store_;
  File role_;
  Anchor config_file_;
  Replicator replicator_;
  std::optional<asio::ssl::context> tls_context_;
  Socket::Host host_;
  asio::io_context io_{1};
  asio::steady_timer ticker_;
  Listeners listeners_;
  Clock::time_point next_address_check_;
  std::vector<std::shared_ptr<Socket>> sockets_;
  std::map<Call, Dialler> diallers_;
  bool scheduled_ = false;

  CommitWatcher watcher_;
  std::atomic<std::chrono::milliseconds> look_interval_;
  std::atomic<bool> stopping_ = false;
  std::mutex status_mutex_;
  ClusterStatus last_status_;
  std::thread network_thread_;
  std::thread watcher_thread_;
};

Network::Network(Store& store, const Config& config, const std::string& config_path, Supplier* supplier)
    : loop_(std::make_unique<Loop>(store, config, config_path, supplier)) {}

Network::~Network() = default;

void Network::reconfigure(const Config& config) {
  loop_->call([&](const Replicator&) { loop_->reconfigure(config); }).get();
}

ClusterStatus Network::status() {
  return loop_->status();
}

std::vector<std::string> Network::await_sync(const WaitScope& scope, const std::function<bool()>& give_up) {
  // Shared, since giving up may leave a call queued behind a long commit.
  const auto look = [scope,
                     wait = std::make_shared<std::optional<Replicator::Wait>>()](Replicator& replicator) {
    if (!*wait) *wait = replicator.start_wait(scope);
    return replicator.still_waiting(**wait);
  };
  for (std::vector<std::string> waiting{scope.peer.value_or("every peer")};;
       std::this_thread::sleep_for(polling_interval)) {
    auto answer = loop_->call(look);
    while (answer.wait_for(tick_interval) != std::future_status::ready) {
      if (give_up()) return waiting;
    }
    waiting = answer.get();
    if (waiting.empty() || give_up()) return waiting;
  }
}

void Network::mend(const Damage& damage, const std::function<bool()>& give_up) {
  std::vector<MendRequest> requests;
  requests.reserve(damage.blocks.size() + damage.values.size());
  for (const Digest& hash : damage.blocks) requests.push_back({.block = hash});
  for (const OperationId& version : damage.values) requests.push_back({.version = version});
  const auto await_spares = [&] {
    while (!give_up() &&
           loop_->call([](const Replicator& replicator) { return replicator.awaits_spares(); }).get()) {
      std::this_thread::sleep_for(polling_interval);
    }
  };
  std::unique_lock turn(mending_, std::defer_lock);
  // By the wall clock, since g++ 12's ThreadSanitizer does not see a mutex being taken by the steady one.
  while (!turn.try_lock_until(std::chrono::system_clock::now() + tick_interval)) {
    if (give_up()) return;
  }
  await_spares();
  for (std::span rest(requests); !rest.empty() && !give_up();) {
    const auto part = rest.first(std::min(rest.size(), max_requested_mends));
    loop_->call([&](Replicator& replicator) { replicator.ask_for_spares(part); }).get();
    await_spares();
    rest = rest.subspan(part.size());
  }
}

}  // namespace trlmdb::replication
