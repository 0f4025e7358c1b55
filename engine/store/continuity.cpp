#include "engine/store/continuity.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

namespace trlmdb {
namespace {

constexpr uint64_t witness_slots = 16384;  // Stores that share one only get new ids more often.
constexpr size_t witness_size = 64;
constexpr int64_t largest_clock_drift_ms = 2000;

uint64_t keyed_number(const Secrets& secrets, std::string_view bytes) {
  return Decoder(view(short_hash(secrets.hash_key, bytes))).u64();
}

// Unlike the data file, the file of locks outlives a compaction.
CopyId copy_at(const StoreLocation& location, const Secrets& secrets) {
  struct statx file {};
  ::statx(AT_FDCWD, location.side_file("locks").c_str(), 0, STATX_INO | STATX_BTIME, &file);
  Encoder identity;
  identity.u64(file.stx_ino).u64(static_cast<uint64_t>(file.stx_btime.tv_sec)).u32(file.stx_btime.tv_nsec);
  return CopyId{keyed_number(secrets, identity.bytes())};
}

// By the wall clock, in milliseconds. Only a step of that clock moves it.
int64_t boot_time() {
  timespec uptime{};
  ::clock_gettime(CLOCK_BOOTTIME, &uptime);
  return Instant::now().ms() - uptime.tv_sec * 1000 - uptime.tv_nsec / 1'000'000;
}

bool clock_has_stepped(int64_t boot_time_then) {
  return std::abs(boot_time() - boot_time_then) > largest_clock_drift_ms;
}

// The folder is open to all, so a file that another user could have written is no witness.
File open_witnesses() {
  const std::string path = fmt::format("/dev/shm/trlmdb-writers-{}", ::geteuid());
  const int descriptor = ::open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);
  if (descriptor < 0) return {};
  File file(descriptor, path);
  struct stat status {};
  const bool is_own = ::fstat(descriptor, &status) == 0 && status.st_uid == ::geteuid() &&
                      status.st_mode == (S_IFREG | 0600) && status.st_nlink == 1;
  return is_own ? std::move(file) : File();
}

off_t slot_of(uint64_t store_tag) {
  return static_cast<off_t>(store_tag % witness_slots * witness_size);
}

}  // namespace

struct Continuity::Witness {
  uint64_t store_tag;
  CopyId copy;
  WriterId writer;
  int64_t boot_time;
  Position certain;  // The commit that was to reach `position` may have failed.
  Position position;
  uint64_t chain;
};

Continuity::Continuity(const StoreLocation& location, const Secrets& secrets, std::optional<uint32_t> seed)
    : copy_(copy_at(location, secrets)), next_id_(seed ? uint64_t{*seed} << 32 : 0) {
  std::error_code ignored;
  store_tag_ = keyed_number(secrets, std::filesystem::weakly_canonical(location.path, ignored).native());
}

std::optional<Continuity::Witness> Continuity::read_witness() const {
  Witness witness{};
  static_assert(sizeof witness <= witness_size);
  if (::pread(witnesses_.fd(), &witness, sizeof witness, slot_of(store_tag_)) != sizeof witness ||
      witness.store_tag != store_tag_) {
    return std::nullopt;
  }
  return witness;
}

void Continuity::judge(const Ledger& ledger) {
  witnesses_ = open_witnesses();
  const std::optional<Witness> witness = read_witness();
  if (witness && (witness->copy != copy_ || ledger.last_position < witness->certain)) {
    unrecorded_ = Doubt::restored;
  } else if (witness && witness->position == ledger.last_position && witness->chain == ledger.chain) {
    writer_ = witness->writer;
    boot_time_ = witness->boot_time;
  } else if (ledger.last_position != Position{}) {
    unrecorded_ = Doubt::unproved;
  }
}

WriterId Continuity::writer(const Transaction& txn) {
  const std::lock_guard lock(mutex_);
  if (!writer_) is_sound([&] { judge(txn.ledger()); });
  if (!writer_ || clock_has_stepped(boot_time_)) {
    writer_ = WriterId{next_id_ != 0 ? next_id_++ : random_number()};
    boot_time_ = boot_time();
  }
  return *writer_;
}

void Continuity::before_commit(Transaction& txn) {
  const std::lock_guard lock(mutex_);
  if (unrecorded_ != Doubt::none && recorded_doubt(txn) != Doubt::restored) record_doubt(txn, unrecorded_);
  if (!witnesses_ || !writer_) return;
  Witness witness{store_tag_, copy_, *writer_, boot_time_, {}, {}, 0};
  is_sound([&] {
    witness.position = txn.ledger().last_position;
    witness.chain = txn.ledger().chain;
  });
  if (const auto last = read_witness()) witness.certain = std::min(last->position, witness.position);
  // It can fail only for a slot that was never written, and so leaves no old witness standing.
  if (::pwrite(witnesses_.fd(), &witness, sizeof witness, slot_of(store_tag_)) < 0) witnesses_ = File();
}

void Continuity::after_commit() {
  const std::lock_guard lock(mutex_);
  unrecorded_ = Doubt::none;
}

Doubt recorded_doubt(const Transaction& txn) {
  const auto row = txn.row(Table::meta, Continuity::doubt_row);
  if (!row) return Doubt::none;
  return row->starts_with(static_cast<char>(Doubt::restored)) ? Doubt::restored : Doubt::unproved;
}

void record_doubt(Transaction& txn, Doubt doubt) {
  if (doubt == Doubt::none) return void(txn.erase_row(Table::meta, Continuity::doubt_row));
  txn.set_row(Table::meta, Continuity::doubt_row, std::string(1, static_cast<char>(doubt)));
}

}  // namespace trlmdb
