#include "replication/node/roll_call.hpp"

#include <algorithm>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t max_remembered_calls = 4096;

bool is_member(const Connection& connection) {
  return connection.native() != nullptr && connection.link().fingerprint;
}

}  // namespace

bool RollCall::remember(uint64_t id, Call call) {
  if (!calls_.emplace(id, std::move(call)).second) return false;
  order_.push_back(id);
  if (order_.size() > max_remembered_calls) {
    calls_.erase(order_.front());
    order_.pop_front();
  }
  return true;
}

void RollCall::call(const std::shared_ptr<Answers>& answers) {
  const uint64_t id = home_.node.random();
  if (remember(id, {std::nullopt, answers})) spread(id, nullptr);
}

void RollCall::spread(uint64_t id, const Connection* except) {
  std::optional<SyncGoal> goal;
  for (const Connection& connection : connections_) {
    if (&connection == except || !is_member(connection)) continue;
    if (connection.native()->partner().protocol > 1) {
      connection.native()->send_behind_data(Encoder().u64(id).take());
      continue;
    }
    if (!goal) goal = start_sync(home_.node);
    proxies_.push_back({id, connection.native()->origin(), *goal});
    if (proxies_.size() > max_remembered_calls) proxies_.pop_front();
  }
}

void RollCall::answer(uint64_t id, const Fingerprint& member) {
  const auto call = calls_.find(id);
  if (call == calls_.end()) return;
  if (const auto answers = call->second.answers.lock();
      answers && home_.roster->view().find(member) != nullptr) {
    answers->insert(member);
  }
  if (Connection* const back = call->second.came_by ? find(*call->second.came_by) : nullptr) {
    back->native()->send_behind_data(Encoder().u64(id).raw(from_hex(member).value()).take());
  }
}

Connection* RollCall::find(Origin session) const {
  const auto found = std::ranges::find_if(connections_, [&](const Connection& connection) {
    return connection.native() != nullptr && connection.native()->origin() == session;
  });
  return found == connections_.end() ? nullptr : &*found;
}

void RollCall::advance() {
  if (!home_.roster) return;
  for (const Connection& connection : connections_) {
    if (!is_member(connection)) continue;
    for (const std::string_view roll : connection.native()->take_rolls()) {
      if (roll.size() < sizeof(uint64_t)) continue;
      Decoder in(roll);
      const uint64_t id = in.u64();
      if (in.rest().size() == fingerprint_size) answer(id, to_hex(in.rest()));
      if (!in.done() || !remember(id, {connection.native()->origin(), {}})) continue;
      while_there_is_room([&] { home_.node.store.catch_up(); });
      answer(id, home_.roster->self());
      if (!home_.roster->view().is_read_only()) spread(id, &connection);
    }
  }
  std::erase_if(proxies_, [&](const Proxy& proxy) {
    const Connection* const connection = find(proxy.session);
    if (connection == nullptr) return true;
    if (!connection->session()->has_reached(proxy.goal)) return false;
    answer(proxy.id, connection->link().fingerprint.value());
    return true;
  });
}

}  // namespace trlmdb::replication
