#include "replication/bucket/service/fetcher.hpp"

#include "engine/content/cache_queue.hpp"
#include "engine/content/chunks.hpp"

namespace trlmdb::replication::bucket {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t largest_flight = uint64_t{4} << 20;
constexpr size_t max_flights_ahead = 8;
// The kernel repeats a read that has failed, which must not double the wait.
constexpr auto memory_of_a_failure = 1s;

template <class Future>
bool is_ready(const Future& future, std::chrono::milliseconds within = {}) {
  return future.wait_for(within) == std::future_status::ready;
}

}  // namespace

void Fetcher::forget_landed() {
  flights_.remove_if([&](const Flight& flight) {
    if (!is_ready(flight.landing)) return false;
    const Landing& landing = flight.landing.get();
    if (landing.failure && std::chrono::steady_clock::now() - landing.time < memory_of_a_failure)
      return false;
    for (const Digest& chunk : flight.chunks) landings_.erase(chunk);
    return true;
  });
}

void Fetcher::launch(std::vector<Digest> chunks) {
  if (chunks.empty()) return;
  const std::shared_future<Landing> landing = std::async(std::launch::async, [this, chunks] {
    std::optional<Error> failure;
    try {
      bring_(chunks, [this] { return is_closing_.load(); });
    } catch (const Error& error) {
      failure = error;
    } catch (const std::exception& error) {
      failure.emplace(EIO, error.what());
    }
    return Landing{failure, std::chrono::steady_clock::now()};
  });
  for (const Digest& chunk : chunks) landings_.emplace(chunk, landing);
  flights_.push_back({std::move(chunks), landing});
}

void Fetcher::fetch(const std::vector<Digest>& chunks, const Cancelled& cancelled) {
  std::map<Digest, std::shared_future<Landing>> awaited;
  {
    const std::lock_guard lock(mutex_);
    forget_landed();
    std::vector<Digest> grounded = chunks;
    std::erase_if(grounded, [&](const Digest& chunk) { return landings_.contains(chunk); });
    launch(std::move(grounded));
    for (const Digest& chunk : chunks) awaited.emplace(chunk, landings_.at(chunk));
  }
  for (const auto& [chunk, landing] : awaited) {
    while (!is_ready(landing, 20ms)) {
      if (cancelled && cancelled()) throw Error(EINTR, "the read was interrupted");
    }
    // A flight fails even if most of it has come.
    const std::optional<Error>& failure = landing.get().failure;
    if (failure && chunks::is_absent(store_.read(), chunk)) throw Error(*failure);
  }
}

std::optional<std::string> Fetcher::prefetch(const std::vector<Digest>& chunks) {
  if (chunks.empty()) return std::nullopt;
  const std::lock_guard lock(mutex_);
  forget_landed();
  if (const auto first = landings_.find(chunks.front());
      first != landings_.end() && is_ready(first->second)) {
    if (const auto& failure = first->second.get().failure) return failure->what();
  }
  const Transaction txn = store_.read();
  // More would push out what has come and is not read yet.
  uint64_t room = cache_queue::limit(txn).value_or(UINT64_MAX) / 2;
  std::vector<Digest> batch;
  uint64_t batch_size = 0;
  for (auto chunk = chunks.begin(); chunk != chunks.end() && room > 0 && flights_.size() < max_flights_ahead;
       ++chunk) {
    const auto stored = txn.find_block(*chunk);
    const uint64_t size = stored ? BlockView::chunk_size(*stored) : 0;
    room -= std::min(room, size);
    if (landings_.contains(*chunk) || !stored || !BlockView::is_absent(*stored)) continue;
    batch.push_back(*chunk);
    if ((batch_size += size) < largest_flight) continue;
    launch(std::exchange(batch, {}));
    batch_size = 0;
  }
  launch(std::move(batch));
  return std::nullopt;
}

}  // namespace trlmdb::replication::bucket
