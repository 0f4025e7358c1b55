#include "tests/replication/cluster.hpp"

#include <fmt/core.h>

#include <filesystem>

namespace trlmdb::test {
namespace {

using namespace replication;
using namespace std::chrono_literals;

constexpr size_t socket_buffer_size = size_t{512} << 10;
const Instant epoch = Instant::from({1'800'000'000, 0});

Address address_of(size_t node) {
  return {std::to_string(node), 1};
}

void speak_protocol_1(std::string& greeting) {
  greeting.at(greeting.find(kind::hello) + kind::hello.size() + sizeof(uint64_t)) = 1;
}

}  // namespace

std::set<Cluster::Edge> full_mesh(size_t size) {
  std::set<Cluster::Edge> edges;
  for (size_t from = 0; from < size; from++) {
    for (size_t to = 0; to < from; to++) edges.emplace(from, to);
  }
  return edges;
}

std::set<Cluster::Edge> star(size_t size) {
  std::set<Cluster::Edge> edges;
  for (size_t node = 1; node < size; node++) edges.emplace(node, 0);
  return edges;
}

Cluster::Cluster(const Shape& shape, Random& random) : random_(random) {
  for (size_t node = 0; node < shape.size; node++) {
    Config config;
    config.node = std::to_string(node);
    config.introductions = shape.introductions;
    nodes_.push_back(
        {SigningKey(random.bytes(SigningKey::seed_size)), config, shape.of_protocol_1.contains(node)});
  }
  for (const auto& [caller, callee] : shape.edges) add_lines(caller, callee);
  for (size_t node = 0; node < shape.size; node++) start(node);
}

void Cluster::add_lines(size_t caller, size_t callee) {
  nodes_[caller].config.trust[std::to_string(callee)] = key(callee);
  nodes_[caller].config.connect.insert({std::to_string(callee), address_of(callee)});
  nodes_[callee].config.trust[std::to_string(caller)] = key(caller);
}

void Cluster::start(size_t node) {
  Node& started = nodes_[node];
  started.life++;
  // The secrets decide the order of history, and a seed must give the same run every time.
  if (!Store::exists(path(node))) {
    Store fresh(path(node), creating);
    Writer writer = fresh.write();
    writer.set_row(Table::meta, Secrets::row, with_checksum(random_.bytes(sizeof(Secrets))));
    writer.commit();
  }
  started.store = std::make_unique<Store>(
      path(node),
      StoreOptions{.create = creating.create,
                   .max_size = started.max_size,
                   .clock = [this, &started] { return epoch.plus_ms(now_.count() + started.skew_ms); },
                   .environment_id = static_cast<uint32_t>(random_.next())});
  while_there_is_room([&] { started.store->set_node_name(started.config.node); });
  started.replicator = std::make_unique<Replicator>(
      *started.store, started.config, [this] { return now_; }, [this] { return random_.next(); },
      started.is_of_protocol_1 ? std::nullopt : std::optional(started.key));
  started.replicator->set_addresses({address_of(node)});
}

PeerStatus Cluster::status(size_t node, size_t peer) {
  const std::vector<PeerStatus> peers = replicator(node).status().peers;
  const auto found = std::ranges::find(peers, std::to_string(peer), &PeerStatus::name);
  return found != peers.end() ? *found : PeerStatus{};
}

std::string Cluster::describe() {
  std::string text;
  for (size_t node = 0; node < size(); node++) {
    for (const PeerStatus& peer : replicator(node).status().peers) {
      text +=
          fmt::format("\n{} (as {}{}) sees {}: paired {}, connected {}, {} behind, {} incoming. {}", node,
                      nodes_[node].config.node, nodes_[node].is_of_protocol_1 ? ", protocol 1" : "",
                      peer.name, peer.paired, peer.connected, peer.behind, peer.incoming, peer.last_error);
    }
  }
  return text;
}

std::string Cluster::data_file(size_t node) const {
  return read_file(path(node) + "/data.mdb");
}

void Cluster::crash(size_t node, std::optional<std::string> data) {
  if (!data) data = data_file(node);
  cut_where([&](const Wire& wire) { return wire.ends[0].node == node || wire.ends[1].node == node; });
  nodes_[node].replicator.reset();
  nodes_[node].store.reset();
  if (data->empty()) {
    std::filesystem::remove(path(node) + "/data.mdb");
  } else {
    write_file(path(node) + "/data.mdb", *data);
  }
  start(node);
}

void Cluster::set_max_size(size_t node, std::optional<uint64_t> max_size) {
  if (std::exchange(nodes_[node].max_size, max_size) != max_size) crash(node);
}

void Cluster::clone(size_t node) {
  const Node& original = nodes_[node];
  // The copy has to find its peers, and addresses do not pass through protocol 1.
  if (original.config.connect.empty() || std::ranges::any_of(nodes_, &Node::is_of_protocol_1)) return;
  std::filesystem::create_directory(path(size()));
  write_file(path(size()) + "/data.mdb", data_file(node));
  nodes_.push_back({original.key, original.config, original.is_of_protocol_1});
  start(size() - 1);
}

void Cluster::join(size_t joiner, size_t inviter, Tie tie) {
  add_lines(joiner, inviter);
  if (tie == Tie::reader) nodes_[inviter].config.read_only.insert(std::to_string(joiner));
  roster(inviter).pair(key(joiner), std::to_string(joiner), tie);
  roster(joiner).pair(key(inviter), std::to_string(inviter), Tie::writer);
  for (const size_t node : {inviter, joiner}) replicator(node).reconfigure(nodes_[node].config);
  roster(joiner).take(roster(inviter).proof_for(key(joiner)), Roster::From::anyone);
}

void Cluster::remove(size_t node, size_t peer) {
  Config& config = nodes_[node].config;
  config.trust.erase(std::to_string(peer));
  config.read_only.erase(std::to_string(peer));
  config.connect.erase({std::to_string(peer), address_of(peer)});
  roster(node).unpair(key(peer));
  replicator(node).reconfigure(config);
}

void Cluster::expel(size_t node, size_t member) {
  roster(node).expel(key(member), std::to_string(member));
  remove(node, member);
}

uint64_t Cluster::traffic() const {
  uint64_t total = 0;
  for (const Node& node : nodes_) total += node.bytes_received;
  return total;
}

void Cluster::cut_where(const std::function<bool(const Wire&)>& should) {
  wires_.remove_if([&](const Wire& wire) {
    if (!should(wire)) return false;
    for (const End& end : wire.ends) replicator(end.node).drop(*end.connection, "cut");
    nodes_[wire.ends[0].node].next_calls[wire.call] = now_ + Uptime(50 + random_.below(400));
    return true;
  });
}

void Cluster::cut_a_link() {
  const Wire* const unlucky = wires_.empty() ? nullptr : &random_.pick(wires_);
  cut_where([&](const Wire& wire) { return &wire == unlucky; });
}

void Cluster::make_calls(size_t node) {
  for (const Call& call : replicator(node).calls()) {
    const bool is_made = std::ranges::any_of(
        wires_, [&](const Wire& wire) { return wire.ends[0].node == node && wire.call == call; });
    if (is_made || now_ < nodes_[node].next_calls[call]) continue;
    const size_t callee = std::stoul(call.dial.address.host);
    const Link link{
        .dialled = call.dial.node, .fingerprint = key(callee), .address = call.dial.address.text()};
    if (is_parted(node, callee) || quality_of(node, callee).bytes_per_second == 0) {
      replicator(node).note_failed_call(link, "unreachable");
      nodes_[node].next_calls[call] = now_ + 1s;
      continue;
    }
    Wire& wire = wires_.emplace_back(Wire{call,
                                          {End{node, &replicator(node).open(link)},
                                           End{callee, &replicator(callee).open({.fingerprint = key(node)})}},
                                          now_});
    if (!nodes_[node].is_of_protocol_1 && !nodes_[callee].is_of_protocol_1) continue;
    for (End& end : wire.ends) speak_protocol_1(end.in_flight = end.connection->take_output());
  }
}

Cluster::Quality Cluster::quality_of(size_t one, size_t other) const {
  const auto found = qualities_.find(std::minmax(one, other));
  return found != qualities_.end() ? found->second : Quality{};
}

void Cluster::carry(End& from, const End& to, uint64_t allowance) {
  if (from.in_flight.size() < socket_buffer_size) from.in_flight += from.connection->take_output();
  if (const Roster* const roster = replicator(from.node).roster();
      roster != nullptr && from.connection->session() != nullptr) {
    BOOST_REQUIRE_MESSAGE(roster->view().find(key(to.node)) != nullptr,
                          from.node << " has a session with " << to.node);
  }
  // Across a partition nothing arrives, and only the time-outs tell.
  if (from.in_flight.empty() || deaf_ == to.node || is_parted(from.node, to.node)) return;
  size_t count = std::min<uint64_t>(allowance, from.in_flight.size());
  if (count < allowance && random_.one_in(3)) count = random_.below(count);
  if (count == 0) return;
  to.connection->receive(std::string_view(from.in_flight).substr(0, count));
  nodes_[to.node].bytes_received += count;
  from.in_flight.erase(0, count);
}

void Cluster::step() {
  const uint64_t elapsed_ms = 1 + random_.below(!island_.empty() ? 400 : qualities_.empty() ? 40 : 100);
  now_ += Uptime(elapsed_ms);
  for (size_t node = 0; node < size(); node++) make_calls(node);
  for (Wire& wire : wires_) {
    const uint64_t allowance =
        quality_of(wire.ends[0].node, wire.ends[1].node).bytes_per_second * elapsed_ms / 1000;
    for (const size_t side : {0U, 1U}) carry(wire.ends.at(side), wire.ends.at(1 - side), allowance);
  }
  for (const Node& node : nodes_) node.replicator->advance();
  for (Wire& wire : wires_) {
    for (End& end : wire.ends)
      end.in_flight += end.connection->is_closed() ? end.connection->take_output() : "";
  }
  cut_where([&](const Wire& wire) {
    const auto is_closed = [](const End& end) { return end.connection->is_closed(); };
    return std::ranges::any_of(wire.ends,
                               [&](const End& end) { return is_closed(end) && end.in_flight.empty(); }) ||
           std::ranges::all_of(wire.ends, is_closed) ||
           now_ - wire.opened_at >= quality_of(wire.ends[0].node, wire.ends[1].node).lifetime;
  });
}

bool Cluster::step_until(const std::function<bool()>& holds, Uptime patience) {
  for (const Uptime deadline = now_ + patience; !holds(); step()) {
    if (now_ >= deadline) return false;
  }
  return true;
}

bool Cluster::wait(size_t node, const WaitScope& scope, Uptime patience) {
  Replicator::Wait wait = replicator(node).start_wait(scope);
  return step_until([&] { return replicator(node).still_waiting(wait).empty(); }, patience);
}

void Cluster::heal() {
  island_.clear();
  deaf_.reset();
  qualities_.clear();
}

boost::test_tools::assertion_result Cluster::converge() {
  const auto failure = [&](std::string_view why) {
    boost::test_tools::assertion_result result(false);
    result.message() << why << describe();
    return result;
  };
  heal();
  for (size_t round = 0; round < 4 * size(); round++) {
    std::vector<Replicator::Wait> waits;
    waits.reserve(size());
    for (const Node& node : nodes_) waits.push_back(node.replicator->start_wait({}));
    const auto all_are_in_step = [&] {
      size_t waiting = 0;
      for (size_t node = 0; node < size(); node++)
        waiting += replicator(node).still_waiting(waits[node]).size();
      return waiting == 0;
    };
    if (!step_until(all_are_in_step)) return failure("it does not get in step");
    bool quiet = true;
    for (size_t node = 0; node < size(); node++) {
      quiet &= store(node).read().ledger().last_position == waits[node].goal.position;
    }
    if (quiet) return true;
  }
  return failure("it does not come to rest");
}

}  // namespace trlmdb::test
