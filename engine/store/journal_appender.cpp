#include "engine/store/journal_appender.hpp"

#include <fcntl.h>

#include <algorithm>

#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t max_journal_size = uint64_t{16} << 20;
constexpr uint64_t journal_step = uint64_t{256} << 10;

}  // namespace

JournalAppender::JournalAppender(Store& store)
    : file_(store.side_files().open("journal", O_RDWR | O_CREAT)),
      salt_(store.read().secrets().journal_salt),
      capacity_(std::min(max_journal_size, store.space().max_size().value_or(UINT64_MAX) / 32)),
      drain_at_(capacity_) {
  file_.overwrite_in_place();
  store.side_files().sync();
}

// Writing zeros ahead makes later syncs cheap, since the file's size and extents stay as they are.
bool JournalAppender::make_room(uint64_t bytes) {
  const uint64_t end = offset_ + bytes;
  const uint64_t step = std::min(journal_step, capacity_);
  if (end + step / 2 <= size_) return true;
  try {
    file_.write_at(size_, std::string(end + step - size_, '\0'));
    size_ = end + step;
    drain_at_ = capacity_;
  } catch (const Error& error) {
    if (error.code() != ENOSPC && error.code() != EDQUOT) throw;
    // The store itself may still have room, so the journal makes do with what it has.
    size_ = file_.size();
    drain_at_ = size_ / 4;
  }
  return end <= size_;
}

void JournalAppender::require_room(uint64_t bytes) {
  if (!make_room(bytes)) throw Error(ENOSPC, "the disk has no room for " + printable(file_.path()));
}

void JournalAppender::append(const JournalRecord& record, uint64_t sequence) {
  throw_if_sync_failed();
  const std::string bytes = record.encode(sequence, salt_);
  journal::Payload::decode(journal::parse_frame(bytes, salt_).value().payload);
  require_room(bytes.size());
  file_.write_at(offset_, bytes);
  offset_ += bytes.size();
}

void JournalAppender::wipe() {
  file_.write_at(0, std::string(file_.size(), '\0'));
  offset_ = 0;
}

void JournalAppender::sync() {
  throw_if_sync_failed();
  try {
    file_.sync();
  } catch (const Error&) {
    // The kernel may have dropped the pages, so that a second sync would succeed and mean nothing.
    sync_failed_ = true;
    throw;
  }
}

void JournalAppender::throw_if_sync_failed() const {
  if (sync_failed_) throw Error(EIO, "the journal could not be synced; mount the store again");
}

}  // namespace trlmdb
