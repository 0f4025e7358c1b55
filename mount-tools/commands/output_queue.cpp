#include "mount-tools/commands/output_queue.hpp"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <climits>
#include <cstdlib>
#include <utility>

#include "engine/base/error.hpp"

namespace trlmdb::tools {
namespace {

constexpr size_t max_queued_in_memory = size_t{4} << 20;

}  // namespace

void OutputQueue::add(std::string_view text) {
  back_ += text;
  if ((added_since_offer_ += text.size()) >= PIPE_BUF) offer();
  if (back_.size() > max_queued_in_memory && !try_spool()) drain();
}

bool OutputQueue::try_spool() {
  try {
    const char* const folder = std::getenv("TMPDIR");
    if (!spool_) spool_ = File(folder != nullptr ? folder : "/tmp", O_TMPFILE | O_RDWR);
    spool_.write_at(spool_size_, back_);
  } catch (const Error&) {
    return false;
  }
  spool_size_ += std::exchange(back_, {}).size();
  return true;
}

void OutputQueue::offer() {
  added_since_offer_ = 0;
  write(Patience::none);
}

void OutputQueue::drain() {
  write(Patience::endless);
}

void OutputQueue::write(Patience patience) {
  while (true) {
    if (front_written_ == front_.size()) {
      const size_t spooled = std::min<uint64_t>(spool_size_ - spool_read_, max_queued_in_memory);
      front_ = spooled > 0 ? spool_.read_at(std::exchange(spool_read_, spool_read_ + spooled), spooled)
                           : std::exchange(back_, {});
      front_written_ = 0;
      if (front_.empty()) return;
    }
    pollfd reader{descriptor_, POLLOUT, 0};
    if (::poll(&reader, 1, patience == Patience::none ? 0 : -1) == 0) return;
    // A pipe that is ready takes this much without waiting.
    const size_t size =
        std::min<size_t>(front_.size() - front_written_, patience == Patience::none ? PIPE_BUF : SIZE_MAX);
    const ssize_t written = ::write(descriptor_, &front_[front_written_], size);
    if (written < 0 && errno != EINTR && errno != EAGAIN) throw_errno("cannot write the output");
    front_written_ += static_cast<size_t>(std::max<ssize_t>(written, 0));
  }
}

}  // namespace trlmdb::tools
