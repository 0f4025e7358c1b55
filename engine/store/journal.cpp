#include "engine/store/journal.hpp"

#include <fmt/core.h>
#include <lmdb.h>

#include <algorithm>
#include <map>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/blocks.hpp"

namespace trlmdb {
namespace {

using journal::decode_changes;

template <class Visit>
void for_each_root(const std::vector<Change>& changes, Visit visit) {
  for (const Change& change : changes) {
    if (change.op.content.root && change.op.content.has_blocks()) visit(change.op.content.root->hash);
  }
}

void apply_changes(Writer& writer, const std::vector<Change>& changes, Origin origin) {
  writer.start_transaction(origin);
  for (const Change& change : changes) writer.apply_own(change.op, change.value, change.inode);
}

void drop_draft(Writer& writer, std::string_view key) {
  const auto row = writer.row(Table::drafts, key);
  if (!row) return;
  std::vector<Change> changes;
  is_sound([&] { changes = decode_changes(*row); });
  for_each_root(changes, [&](const Digest& root) { blocks::release(writer, root); });
  writer.erase_row(Table::drafts, key);
}

// False if content that the record needs is not stored.
bool apply_record(Writer& writer, const journal::Payload& payload) {
  bool complete = true;
  for (const auto& [hash, encoded] : payload.blocks)
    complete &= blocks::add(writer, hash, encoded, blocks::Loose::released);
  for_each_root(payload.changes,
                [&](const Digest& root) { complete &= writer.find_block(root).has_value(); });
  if (!complete) return false;

  const auto draft_key = big_endian(static_cast<uint64_t>(payload.draft));
  if (payload.draft != DraftId::none) drop_draft(writer, view(draft_key));
  if (payload.is_draft) {
    for_each_root(payload.changes, [&](const Digest& root) { blocks::retain(writer, root); });
    writer.set_row(Table::drafts, view(draft_key), payload.encoded_changes);
  } else {
    apply_changes(writer, payload.changes, payload.origin);
  }
  return true;
}

// Whether the fault lies in the record, or in the rows that it touches, so that waiting cannot help.
bool is_lasting(const Error& error) {
  static constexpr std::array codes{EBADMSG, EINVAL, ENAMETOOLONG, ENODATA,
                                    EEXIST,  EISDIR, EPERM,        MDB_BAD_VALSIZE};
  return std::ranges::count(codes, error.code()) > 0;
}

template <class Apply>
void setting_aside_on_failure(const journal::Frame& frame, SetAside& set_aside, Apply apply) {
  if (set_aside.has(frame)) return;
  try {
    apply();
  } catch (const Error& error) {
    if (!is_lasting(error)) throw;
    set_aside.keep(frame, error.what());
    throw journal::StartAgain();
  }
}

std::optional<journal::Payload> decode_if_sound(std::string_view payload) {
  std::optional<journal::Payload> decoded;
  is_sound([&] { decoded = journal::Payload::decode(payload); });
  return decoded;
}

// The usual small save. Its draft need not be stored, since what follows replaces it or is kept.
bool is_replaced_at_once(const journal::Payload& payload, const journal::Payload& next) {
  bool uses_blocks = !payload.blocks.empty() || !next.blocks.empty();
  for_each_root(next.changes, [&](const Digest&) { uses_blocks = true; });
  return payload.is_draft && payload.draft == next.draft && !uses_blocks;
}

// Reads consecutive records from the file, a window at a time.
class Follower {
 public:
  Follower(const Transaction& txn, const File& file)
      : file_(file),
        salt_(txn.secrets().journal_salt),
        sequence_(txn.ledger().journal_sequence),
        offset_(txn.ledger().journal_offset) {}

  // The appender goes back to the start whenever all is committed, so there are two places to look.
  std::optional<journal::Frame> next() {
    auto frame = frame_at(offset_);
    if (!frame && offset_ != 0 && (frame = frame_at(0))) offset_ = 0;
    if (!frame) return std::nullopt;
    sequence_++;
    offset_ += frame->size;
    return frame;
  }

  uint64_t sequence() const { return sequence_; }
  uint64_t offset() const { return offset_; }

 private:
  std::string_view bytes_at(uint64_t offset, size_t size) {
    if (offset < window_start_ || offset + size > window_start_ + window_.size()) {
      window_ = file_.read_at(offset, std::max(size, read_size_));
      window_start_ = offset;
      read_size_ = std::min(2 * read_size_, size_t{256} << 10);
    }
    return std::string_view(window_).substr(offset - window_start_, size);
  }

  std::optional<journal::Frame> frame_at(uint64_t offset) {
    const auto size = journal::claimed_size(bytes_at(offset, journal::header_size), sequence_ + 1);
    return size ? journal::parse_frame(bytes_at(offset, *size), salt_) : std::nullopt;
  }

  const File& file_;
  uint64_t salt_;
  uint64_t sequence_;
  uint64_t offset_;
  std::string window_;
  uint64_t window_start_ = 0;
  size_t read_size_ = 4096;
};

void report_gap(const File& file, std::string_view bytes, uint64_t missing) {
  std::string kept = "a copy is in " + printable(file.path()) + ".damaged";
  try {
    replace_file(file.path() + ".damaged", bytes);
  } catch (const Error& error) {
    kept = error.what();
  }
  log(Severity::error, fmt::format("{} is damaged before its end: {} records are lost. Those after them were "
                                   "recovered; {}",
                                   printable(file.path()), missing, kept));
}

}  // namespace

namespace journal {

uint64_t last_sequence(const Transaction& txn, const File& file) {
  Follower follower(txn, file);
  while (follower.next()) continue;
  return follower.sequence();
}

void ingest(Writer& writer, const File& file, SetAside& set_aside, const Bounds& bounds) {
  Follower follower(writer, file);
  // Not past the present end: an appender that keeps pace must not hold the commit off for ever.
  std::vector<std::pair<std::string, uint64_t>> records;
  for (auto frame = follower.next(); frame && frame->sequence <= bounds.last; frame = follower.next()) {
    records.emplace_back(frame->bytes(), follower.offset());
  }
  const auto payload_of = [&](size_t index) {
    return std::string_view(records[index].first).substr(header_size);
  };
  const auto decode = [&](size_t index) {
    return index < records.size() ? decode_if_sound(payload_of(index)) : std::nullopt;
  };
  std::optional<Payload> payload = decode(0);
  for (size_t index = 0; index < records.size(); index++) {
    std::optional<Payload> next = decode(index + 1);
    const Frame frame{writer.ledger().journal_sequence + 1, payload_of(index), records[index].first.size()};
    bool awaits_blocks = false;
    setting_aside_on_failure(frame, set_aside, [&] {
      if (!payload) payload = Payload::decode(frame.payload);
      awaits_blocks = !(next && is_replaced_at_once(*payload, *next)) && !apply_record(writer, *payload);
      if (awaits_blocks && frame.sequence <= bounds.complete)
        throw Error(ENODATA, "a block that it builds on is missing");
    });
    if (awaits_blocks) break;
    writer.edit_ledger().journal_sequence++;
    writer.edit_ledger().journal_offset = records[index].second;
    payload = std::move(next);
  }
  writer.start_transaction();
  writer.waive_space_check();
}

void ingest_deletes(Writer& writer, const File& file) {
  Follower follower(writer, file);
  while (const auto frame = follower.next()) {
    const auto payload = decode_if_sound(frame->payload);
    if (payload && only_deletes(payload->changes)) apply_changes(writer, payload->changes, payload->origin);
  }
}

void recover(Writer& writer, const File& file, SetAside& set_aside) {
  const std::string bytes = file.read_at(0, file.size());
  uint64_t sequence = writer.ledger().journal_sequence;
  uint64_t missing = 0;
  for (const Frame& frame : salvage(bytes, sequence, writer.secrets().journal_salt)) {
    missing += frame.sequence - sequence - 1;
    sequence = frame.sequence;
    setting_aside_on_failure(frame, set_aside, [&] {
      if (!apply_record(writer, Payload::decode(frame.payload))) {
        log(Severity::warning, "a save was cut off before its content was stored, and is dropped");
      }
    });
    writer.edit_ledger().journal_sequence = sequence;
  }
  if (missing > 0) report_gap(file, bytes, missing);
  writer.waive_space_check();
}

void seal_drafts(Writer& writer, SetAside& set_aside) {
  while (const auto row = writer.rows(Table::drafts).at_or_after({})) {
    const std::string key(row->key);
    const uint64_t salt = writer.secrets().journal_salt;
    // As a record of no origin, no draft and no blocks.
    const std::string record = frame(std::string(4, '\0').append(row->value), 1, salt);
    const Frame as_frame = parse_frame(record, salt).value();
    setting_aside_on_failure(as_frame, set_aside, [&] {
      apply_changes(writer, Payload::decode(as_frame.payload).changes, Origin::anonymous);
    });
    drop_draft(writer, key);
  }
  writer.waive_space_check();
}

bool retry(const std::vector<Frame>& frames, const std::function<Writer()>& write) {
  std::map<DraftId, uint64_t> last_of_draft;
  for (const Frame& frame : frames) {
    if (const auto payload = decode_if_sound(frame.payload)) last_of_draft[payload->draft] = frame.sequence;
  }
  const auto apply = [&](std::span<const Frame> some) {
    Writer writer = write();
    for (const Frame& frame : some) {
      Payload payload = Payload::decode(frame.payload);
      if (payload.is_draft && last_of_draft[payload.draft] != frame.sequence) payload.changes.clear();
      payload.origin = Origin::anonymous;
      payload.draft = DraftId::none;
      payload.is_draft = false;
      if (!apply_record(writer, payload)) throw Error(ENODATA, "a block that it builds on is missing");
    }
    writer.check_space_as_for_deletes();
    writer.commit();
  };
  const auto applies = [&](std::span<const Frame> some) {
    try {
      apply(some);
      return true;
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      return false;
    }
  };
  constexpr size_t records_per_commit = 64;
  bool applied_all = true;
  for (size_t at = 0; at < frames.size(); at += records_per_commit) {
    const auto some = std::span(frames).subspan(at, std::min(records_per_commit, frames.size() - at));
    if (applies(some)) continue;
    for (const Frame& frame : some) applied_all &= applies({&frame, 1});
  }
  return applied_all;
}

}  // namespace journal
}  // namespace trlmdb
