#include "replication/transport/network.hpp"

#include <fmt/core.h>

#include <future>
#include <thread>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/store/commit_watcher.hpp"
#include "replication/members/identity.hpp"
#include "replication/members/pairing.hpp"
#include "replication/transport/socket.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto tick_interval = 250ms;
constexpr std::chrono::milliseconds first_backoff = 100ms;
constexpr std::chrono::milliseconds longest_backoff = 3s;
constexpr auto polling_interval = 2ms;
constexpr auto longest_status_wait = 2s;
constexpr size_t max_strangers = 128;

Uptime uptime() {
  return std::chrono::duration_cast<Uptime>(Clock::now().time_since_epoch());
}

File become_replicator(Store& store) {
  std::optional<File> role = store.locks().try_exclusive(Locks::Role::replicator);
  if (!role) {
    throw Error(EBUSY, printable(store.location().path) + " is already being replicated by another process");
  }
  return std::move(*role);
}

// The endpoints to listen on, and for each whether failing to is an error.
std::map<Tcp::endpoint, bool> listening_endpoints(asio::io_context& io, const Config& config) {
  if (!config.port) return {};
  if (config.listen.empty()) {
    return {{{asio::ip::address_v4::loopback(), *config.port}, true},
            {{asio::ip::address_v6::loopback(), *config.port}, false}};
  }
  std::map<Tcp::endpoint, bool> endpoints;
  for (const std::string& host : config.listen) {
    ErrorCode error;
    const auto found =
        Tcp::resolver(io).resolve(host, std::to_string(*config.port), Tcp::resolver::passive, error);
    if (error) throw Error(EINVAL, fmt::format("cannot listen on {}: {}", host, error.message()));
    for (const auto& entry : found) {
      endpoints.emplace(entry.endpoint(), entry.endpoint() == found.begin()->endpoint());
    }
  }
  return endpoints;
}

Tcp::acceptor open_listener(asio::io_context& io, Tcp::endpoint endpoint) {
  Tcp::acceptor acceptor(io);
  const bool everywhere = endpoint.address() == asio::ip::address_v6::any();
  try {
    ErrorCode no_ipv6;
    acceptor.open(endpoint.protocol(), no_ipv6);
    if (no_ipv6) {
      if (everywhere) endpoint.address(asio::ip::address_v4::any());
      acceptor.open(endpoint.protocol());
    } else if (everywhere) {
      acceptor.set_option(asio::ip::v6_only(false));
    }
    acceptor.set_option(Tcp::acceptor::reuse_address(true));
    acceptor.bind(endpoint);
    acceptor.listen();
  } catch (const boost::system::system_error& error) {
    const bool taken = error.code() == asio::error::address_in_use;
    throw Error(
        error.code().value(),
        fmt::format("cannot listen on {}: {}",
                    Address{endpoint.address().to_string(), endpoint.port()}.text(),
                    taken ? "the port is taken. Stop what uses it, or set another `port` in the configuration"
                          : error.code().message()));
  }
  return acceptor;
}

}  // namespace

// Everything here but call() runs on the one network thread.
class Network::Loop {
 public:
  Loop(Store& store, const Config& config, const std::string& config_path)
      : store_(store),
        role_(become_replicator(store)),
        config_file_(config_path),
        replicator_(store, config, uptime, random_number, std::bind_front(&Loop::admit_joiner, this)),
        host_{replicator_, [this]() -> asio::ssl::context& { return tls_context(); }, [this] { schedule(); }},
        ticker_(io_),
        watcher_(store) {
    if (!config.trust.empty()) tls_context();
    listen(config);
    follow(config);
    tick();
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
    if (config.port != replicator_.config().port || config.listen != replicator_.config().listen) {
      try {
        listen(config);
      } catch (const Error&) {
        listen(replicator_.config());
        throw;
      }
    }
    replicator_.reconfigure(config);
    follow(config);
  }

  // A commit may keep the network thread busy. Status must not hang for that.
  std::vector<PeerStatus> status() {
    auto fresh = call([](const Replicator& replicator) { return replicator.status(); });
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

  struct Listener {
    Tcp::acceptor acceptor;
    bool accepting = false;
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
    for (const auto& listener : listeners_) accept(listener);
    schedule();
  }

  // Events that come together are worked off together, and so share a commit.
  void schedule() {
    if (std::exchange(scheduled_, true)) return;
    asio::post(io_, [this] {
      scheduled_ = false;
      replicator_.advance();
      for (const auto& socket : sockets_) socket->flush();
      std::erase_if(sockets_, [](const auto& socket) { return socket->has_ended(); });
      for (auto& [target, dialler] : diallers_) redial(target, dialler);
    });
  }

  void listen(const Config& config) {
    for (const auto& listener : std::exchange(listeners_, {})) listener->acceptor.close();
    for (const auto& [endpoint, required] : listening_endpoints(io_, config)) {
      try {
        accept(listeners_.emplace_back(std::make_shared<Listener>(Listener{open_listener(io_, endpoint)})));
      } catch (const Error&) {
        if (required) throw;
      }
    }
  }

  // After a failure, such as running out of descriptors, the next tick tries again.
  void accept(const std::shared_ptr<Listener>& listener) {
    if (!listener->acceptor.is_open() || std::exchange(listener->accepting, true)) return;
    listener->acceptor.async_accept([this, listener](const ErrorCode& error, Tcp::socket accepted) {
      listener->accepting = false;
      if (error) return;
      accept(listener);
      const auto is_stranger = [](const auto& socket) {
        return !socket->has_ended() && socket->is_stranger();
      };
      if (static_cast<size_t>(std::ranges::count_if(sockets_, is_stranger)) >= max_strangers) {
        (*std::ranges::find_if(sockets_, is_stranger))->end("too many callers have not said who they are");
      }
      sockets_.emplace_back(std::make_shared<Socket>(host_, std::move(accepted)))->answer();
      schedule();
    });
  }

  void follow(const Config& config) {
    store_.set_node_name(config.node);
    look_interval_ = config.timeout;
    std::erase_if(diallers_, [&](const auto& entry) {
      const bool unwanted = !config.connect.contains(entry.first);
      if (unwanted && entry.second.socket) entry.second.socket->end({});
      return unwanted;
    });
    for (const Dial& target : config.connect) {
      if (target.node != config.node) diallers_[target].next_attempt = {};
    }
  }

  void redial(const Dial& target, Dialler& dialler) {
    if (dialler.socket && dialler.socket->has_ended()) {
      if (dialler.socket->age() > longest_backoff) dialler.backoff = first_backoff;
      // The jitter keeps nodes that lost each other together from calling together.
      dialler.next_attempt = Clock::now() + dialler.backoff * (75 + random_number() % 26) / 100;
      dialler.backoff = std::min(2 * dialler.backoff, longest_backoff);
      dialler.socket.reset();
    }
    if (!dialler.socket && Clock::now() >= dialler.next_attempt && !replicator_.is_connected(target.node)) {
      dialler.socket = sockets_.emplace_back(std::make_shared<Socket>(host_, Tcp::socket(io_)));
      dialler.socket->dial(target, replicator_.config().trust.contains(target.node), dialler.attempts++);
    }
  }

  asio::ssl::context& tls_context() {
    if (!tls_context_) {
      asio::ssl::context context(asio::ssl::context::tls);
      Identity(store_.current_location()).configure(context.native_handle());
      tls_context_ = std::move(context);
    }
    return *tls_context_;
  }

  void admit_joiner(std::string_view secret, const std::string& node, const std::string& fingerprint) {
    admit({store_.current_location(), config_file_.path()}, secret, node, fingerprint);
    Config config = replicator_.config();
    config.trust[node] = fingerprint;
    replicator_.reconfigure(std::move(config));
    log(Severity::info, fmt::format("peer {}: joined with the key {}", printable(node), fingerprint));
  }

  Store& store_;
  File role_;
  Anchor config_file_;
  Replicator replicator_;
  std::optional<asio::ssl::context> tls_context_;
  Socket::Host host_;
  asio::io_context io_{1};
  asio::steady_timer ticker_;
  std::vector<std::shared_ptr<Listener>> listeners_;
  std::vector<std::shared_ptr<Socket>> sockets_;
  std::map<Dial, Dialler> diallers_;
  bool scheduled_ = false;

  CommitWatcher watcher_;
  std::atomic<std::chrono::milliseconds> look_interval_;
  std::atomic<bool> stopping_ = false;
  std::mutex status_mutex_;
  std::vector<PeerStatus> last_status_;
  std::thread network_thread_;
  std::thread watcher_thread_;
};

Network::Network(Store& store, const Config& config, const std::string& config_path)
    : loop_(std::make_unique<Loop>(store, config, config_path)) {}

Network::~Network() = default;

void Network::reconfigure(const Config& config) {
  loop_->call([&](const Replicator&) { loop_->reconfigure(config); }).get();
}

std::vector<PeerStatus> Network::status() {
  return loop_->status();
}

std::vector<std::string> Network::await_sync(const std::optional<std::string>& peer,
                                             const std::function<bool()>& give_up) {
  struct Round {
    std::optional<SyncGoal> goal;
    std::set<std::string> waiting;
  };
  // Shared, since giving up may leave a call queued behind a long commit.
  const auto round = std::make_shared<Round>();
  const auto look = [round, peer](Replicator& replicator) {
    if (!round->goal) {
      round->waiting = replicator.config().peers();
      if (peer && !round->waiting.contains(*peer)) {
        throw Error(ENOENT, fmt::format("there is no peer named '{}'", printable(*peer)));
      }
      if (peer) round->waiting = {*peer};
      round->goal = replicator.start_sync();
    }
    std::erase_if(round->waiting,
                  [&](const std::string& name) { return replicator.has_reached(name, *round->goal); });
    return std::vector(round->waiting.begin(), round->waiting.end());
  };
  for (std::vector<std::string> waiting{peer.value_or("every peer")};;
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
  await_spares();
  for (std::span rest(requests); !rest.empty() && !give_up();) {
    const auto part = rest.first(std::min(rest.size(), max_requested_mends));
    loop_->call([&](Replicator& replicator) { replicator.ask_for_spares(part); }).get();
    await_spares();
    rest = rest.subspan(part.size());
  }
}

}  // namespace trlmdb::replication
