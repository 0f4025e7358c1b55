#include "replication/transport/lookup.hpp"

#include <netdb.h>

#include <thread>

namespace trlmdb::replication {
namespace {

Lookup::Result look_up(const Address& address, int flags) {
  addrinfo hints{};
  hints.ai_flags = flags | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  if (const int error =
          ::getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &first)) {
    return {{}, ::gai_strerror(error)};
  }
  Lookup::Result result;
  for (const addrinfo* found = first; found != nullptr; found = found->ai_next) {
    Tcp::endpoint& endpoint = result.endpoints.emplace_back();
    std::memcpy(endpoint.data(), found->ai_addr, std::min<size_t>(found->ai_addrlen, endpoint.capacity()));
  }
  ::freeaddrinfo(first);
  return result;
}

}  // namespace

Lookup::Lookup(const Address& address, std::function<void()> on_done) {
  shared_->on_done = std::move(on_done);
  const auto finish = [shared = shared_](Result result) {
    const std::lock_guard lock(shared->mutex);
    shared->result = std::move(result);
    shared->done.notify_all();
    if (shared->on_done) shared->on_done();
  };
  if (Result numeric = look_up(address, AI_NUMERICHOST); !numeric.endpoints.empty()) {
    finish(std::move(numeric));
  } else {
    std::thread([address, finish] { finish(look_up(address, 0)); }).detach();
  }
}

Lookup::~Lookup() {
  const std::lock_guard lock(shared_->mutex);
  shared_->on_done = nullptr;
}

std::optional<Lookup::Result> Lookup::result(std::chrono::milliseconds patience) const {
  std::unique_lock lock(shared_->mutex);
  if (patience.count() > 0)
    shared_->done.wait_for(lock, patience, [&] { return shared_->result.has_value(); });
  return shared_->result;
}

}  // namespace trlmdb::replication
