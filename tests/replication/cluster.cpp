#include "tests/replication/cluster.hpp"

#include <filesystem>

namespace trlmdb::test {
namespace {

using namespace replication;

constexpr size_t socket_buffer_size = size_t{512} << 10;
constexpr int max_steps_per_round = 20000;
const Instant epoch = Instant::from({1'800'000'000, 0});

}  // namespace

Cluster::Cluster(size_t size, std::set<Edge> edges, Random& random)
    : random_(random), edges_(std::move(edges)), nodes_(size) {
  for (size_t node = 0; node < size; node++) start(node);
}

void Cluster::start(size_t node) {
  Config config;
  config.node = std::to_string(node);
  for (const auto& [from, to] : edges_) {
    if (from == node || to == node) config.accept.insert(std::to_string(from + to - node));
  }
  Node& started = nodes_[node];
  started.store = std::make_unique<Store>(
      path(node),
      StoreOptions{.create = creating.create,
                   .clock = [this, &started] { return epoch.plus_ms(now_.count() + started.skew_ms); },
                   .environment_id = static_cast<uint32_t>(random_.next())});
  started.replicator = std::make_unique<Replicator>(
      *started.store, config, [this] { return now_; }, [this] { return random_.next(); });
}

std::string Cluster::data_file(size_t node) const {
  return read_file(path(node) + "/data.mdb");
}

void Cluster::crash(size_t node, std::optional<std::string> data) {
  if (!data) data = data_file(node);
  cut_where([&](const Wire& wire) { return wire[0].node == node || wire[1].node == node; });
  nodes_[node].replicator.reset();
  nodes_[node].store.reset();
  std::filesystem::remove(path(node) + "/data.mdb");
  if (!data->empty()) write_file(path(node) + "/data.mdb", *data);
  start(node);
}

void Cluster::cut_where(const std::function<bool(const Wire&)>& should) {
  wires_.remove_if([&](const Wire& wire) {
    if (!should(wire)) return false;
    for (const End& end : wire) nodes_[end.node].replicator->drop(*end.connection, {});
    return true;
  });
}

void Cluster::cut_a_link() {
  const Wire* const unlucky = wires_.empty() ? nullptr : &random_.pick(wires_);
  cut_where([&](const Wire& wire) { return &wire == unlucky; });
}

void Cluster::carry(End& from, const End& to) {
  if (from.in_flight.size() < socket_buffer_size) from.in_flight += from.connection->take_output();
  // Across a partition nothing arrives, and only the time-outs tell.
  if (from.in_flight.empty() || is_parted(from.node, to.node) || random_.one_in(4)) return;
  const size_t count = random_.one_in(3) ? 1 + random_.below(from.in_flight.size()) : from.in_flight.size();
  to.connection->receive(std::string_view(from.in_flight).substr(0, count));
  nodes_[to.node].bytes_received += count;
  from.in_flight.erase(0, count);
}

void Cluster::step() {
  now_ += Uptime(1 + random_.below(island_.empty() ? 20 : 400));
  for (const auto& [from, to] : edges_) {
    const Edge edge{from, to};
    const bool has_wire = std::ranges::any_of(wires_, [&](const Wire& wire) {
      return Edge{wire[0].node, wire[1].node} == edge;
    });
    if (has_wire || is_parted(from, to) || nodes_[from].replicator->is_connected(std::to_string(to)) ||
        random_.one_in(2)) {
      continue;
    }
    wires_.push_back({End{from, &nodes_[from].replicator->open({.dialled = std::to_string(to)})},
                      End{to, &nodes_[to].replicator->open({})}});
  }
  for (Wire& wire : wires_) {
    carry(wire[0], wire[1]);
    carry(wire[1], wire[0]);
  }
  for (const Node& node : nodes_) node.replicator->advance();
  cut_where(
      [](const Wire& wire) { return wire[0].connection->is_closed() || wire[1].connection->is_closed(); });
}

bool Cluster::converge() {
  island_.clear();
  for (size_t round = 0; round < 4 * size(); round++) {
    std::vector<SyncGoal> goals;
    goals.reserve(size());
    for (const Node& node : nodes_) goals.push_back(node.replicator->start_sync());
    const auto in_step = [&](const Edge& edge) {
      return nodes_[edge.first].replicator->has_reached(std::to_string(edge.second), goals[edge.first]);
    };
    for (int steps = 0; !std::ranges::all_of(edges_, in_step); steps++) {
      if (steps == max_steps_per_round) return false;
      step();
    }
    bool quiet = true;
    for (size_t node = 0; node < size(); node++) {
      quiet &= store(node).read().ledger().last_position == goals[node].position;
    }
    if (quiet) return true;
  }
  return false;
}

}  // namespace trlmdb::test
