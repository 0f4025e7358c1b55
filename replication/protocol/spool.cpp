#include "replication/protocol/spool.hpp"

#include <fcntl.h>

#include <filesystem>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

constexpr std::string_view spool_prefix = "incoming-";
constexpr uint64_t freeing_step = uint64_t{256} << 10;

}  // namespace

struct Spool::Frame {
  Bookmark base;
  Bookmark own_log;  // What the store held then was not asked for.
  Place end;
  std::string_view answer;
  uint64_t end_in_file = 0;
};

Spool::Spool(Store& store, std::string_view peer_key, const Bookmark& base)
    : store_(store), name_(std::string(spool_prefix) + to_hex(view(big_endian(checksum(peer_key))))) {
  std::optional<File> left = store.side_files().open_existing(name_, O_RDWR);
  if (!left) return;
  if (!left->try_lock(0, File::Lock::exclusive)) {
    name_.clear();
    return;
  }
  file_ = std::move(*left);
  const Transaction txn = store.read();
  size_ = read_frames(file_.size(), [&](const Frame& frame) {
    if (frame.base != base || arrivals::resume_from(txn, frame.own_log) != frame.own_log.position)
      return false;
    end_ = frame.end;
    return true;
  });
  if (size_ == 0) clear();
  if (file_) file_.truncate(size_);
}

// Returns where the last accepted frame ends.
uint64_t Spool::read_frames(uint64_t limit, const std::function<bool(const Frame&)>& visit) const {
  uint64_t offset = 0;
  while (offset + sizeof(uint64_t) <= limit) {
    const uint64_t start = offset + sizeof(uint64_t);
    const std::string bytes =
        file_.read_at(start, std::min(Decoder(file_.read_at(offset, sizeof(uint64_t))).u64(), limit - start));
    Frame frame;
    const bool is_whole = is_sound([&] {
      Decoder in(verified(bytes));
      frame = {Bookmark::decode(in), Bookmark::decode(in), Place::decode(in, protocol_version), in.rest(),
               start + bytes.size()};
    });
    if (!is_whole || !visit(frame)) break;
    offset = start + bytes.size();
  }
  return offset;
}

void Spool::add(const Bookmark& base, const Place& end, std::string_view answer) {
  if (!file_ && !name_.empty()) {
    file_ = store_.side_files().open(name_, O_RDWR | O_CREAT);
    if (!file_.try_lock(0, File::Lock::exclusive)) name_.clear();
  }
  if (name_.empty() && size_ == 0) file_ = File::unnamed(store_.side_files().path("spool"));
  Encoder out;
  base.encode(out);
  const Transaction txn = store_.read();
  arrivals::bookmark(txn, txn.ledger().last_position).encode(out);
  end.encode(out, protocol_version);
  const std::string frame = with_checksum(out.raw(answer).take());
  file_.write_at(size_, view(big_endian(uint64_t{frame.size()})));
  file_.write_at(size_ + sizeof(uint64_t), frame);
  size_ += sizeof(uint64_t) + frame.size();
  end_ = end;
}

void Spool::for_each_answer(const std::function<void(std::string_view)>& visit) const {
  const uint64_t read = read_frames(size_, [&](const Frame& frame) {
    visit(frame.answer);
    return true;
  });
  Decoder::require(read == size_, "the spool of a transfer is damaged");
}

void Spool::drain(const std::function<void(std::string_view)>& visit) {
  const auto empty = [](Spool* spool) { spool->clear(); };
  const std::unique_ptr<Spool, decltype(empty)> even_on_failure(this, empty);
  uint64_t freed = 0;
  const uint64_t read = read_frames(size_, [&](const Frame& frame) {
    visit(frame.answer);
    const uint64_t until = frame.end_in_file - frame.end_in_file % freeing_step;
    if (until > freed) {
      ::fallocate(file_.fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(freed),
                  static_cast<off_t>(until - freed));
    }
    freed = until;
    return true;
  });
  Decoder::require(read == size_, "the spool of a transfer is damaged");
}

void Spool::clear() {
  if (file_ && !name_.empty()) store_.side_files().remove(name_);
  file_ = File();
  size_ = 0;
  end_.reset();
}

void Spool::remove_abandoned(const Store& store, std::chrono::seconds idle_for) {
  for (const std::string& name : store.side_files().suffixes_from(spool_prefix)) {
    std::error_code gone;
    const auto written = std::filesystem::last_write_time(store.side_files().path(name), gone);
    if (gone || std::chrono::file_clock::now() - written < idle_for) continue;
    const auto file = store.side_files().open_existing(name, O_RDWR);
    if (file && file->try_lock(0, File::Lock::exclusive)) store.side_files().remove(name);
  }
}

}  // namespace trlmdb::replication
