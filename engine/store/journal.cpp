#include "engine/store/journal.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/blocks.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view magic = "\x89TRJ";
constexpr size_t checked_from = 12;  // The checksum covers what follows it.
constexpr size_t header_size = 24;
constexpr size_t max_record_size = size_t{64} << 20;

using journal::decode_changes;

template <class Visit>
void for_each_root(const std::vector<Change>& changes, Visit visit) {
  for (const Change& change : changes) {
    if (change.op.content.root && change.op.content.has_blocks()) visit(change.op.content.root->hash);
  }
}

void apply_changes(Writer& writer, const std::vector<Change>& changes, Origin origin) {
  writer.start_transaction(origin);
  for (const Change& change : changes) writer.apply(change.op, change.value, change.inode);
}

void drop_draft(Writer& writer, std::string_view key) {
  const auto row = writer.row(Table::drafts, key);
  if (!row) return;
  for_each_root(decode_changes(*row), [&](const Digest& root) { blocks::release(writer, root); });
  writer.erase_row(Table::drafts, key);
}

// False if content that the record needs is not stored.
bool apply_record(Writer& writer, const journal::Payload& payload) {
  bool complete = true;
  for (const auto& [hash, encoded] : payload.blocks) complete &= blocks::add(writer, hash, encoded);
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

// The usual small save. Its draft need not be stored, since what follows cannot fail to replace it.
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
    const std::string_view header = bytes_at(offset, header_size);
    if (header.size() < header_size || !header.starts_with(magic)) return std::nullopt;
    Decoder in(header.substr(checked_from));
    const uint32_t size = in.u32();
    if (in.u64() != sequence_ + 1 || size > max_record_size) return std::nullopt;
    return journal::parse_frame(bytes_at(offset, header_size + size), salt_);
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

void replay(Writer& writer, const File& file) {
  const std::string bytes = file.read_at(0, file.size());
  uint64_t sequence = writer.ledger().journal_sequence;
  uint64_t missing = 0;
  for (const journal::Frame& frame : journal::salvage(bytes, sequence, writer.secrets().journal_salt)) {
    missing += frame.sequence - sequence - 1;
    sequence = frame.sequence;
    if (!apply_record(writer, journal::Payload::decode(frame.payload))) {
      log(Severity::warning, "a save was cut off before its content was stored, and is dropped");
    }
    writer.edit_ledger().journal_sequence = sequence;
  }
  if (missing > 0) report_gap(file, bytes, missing);
}

}  // namespace

std::string JournalRecord::encode(uint64_t sequence, uint64_t salt) const {
  size_t expected_size = 64;
  for (const Block* block : blocks) expected_size += block->encoded.size() + 40;
  for (const Change* change : changes) expected_size += change->value.size() + 256;
  Encoder out(expected_size);
  out.raw(magic).u64(0).u32(0).u64(sequence);
  out.varint(static_cast<uint64_t>(origin)).varint(static_cast<uint64_t>(draft)).byte(is_draft ? 1 : 0);
  out.varint(blocks.size());
  for (const Block* block : blocks) out.raw(view(block->ref.hash)).string(block->encoded);
  for (const Change* change : changes) {
    change->op.encode(out);
    out.string(change->value).varint(change->inode);
  }
  std::string bytes = out.take();
  bytes.replace(checked_from, 4, view(big_endian(static_cast<uint32_t>(bytes.size() - header_size))));
  bytes.replace(magic.size(), 8,
                view(big_endian(checksum(std::string_view(bytes).substr(checked_from), salt))));
  return bytes;
}

namespace journal {

std::optional<Frame> parse_frame(std::string_view bytes, uint64_t salt) {
  if (bytes.size() < header_size || !bytes.starts_with(magic)) return std::nullopt;
  Decoder in(bytes.substr(magic.size()));
  const uint64_t expected = in.u64();
  const size_t size = header_size + in.u32();
  if (size > bytes.size() || checksum(bytes.substr(checked_from, size - checked_from), salt) != expected) {
    return std::nullopt;
  }
  return Frame{in.u64(), bytes.substr(header_size, size - header_size), size};
}

std::vector<Frame> salvage(std::string_view bytes, uint64_t sequence, uint64_t salt) {
  std::vector<Frame> frames;
  for (size_t at = bytes.find(magic); at != std::string_view::npos;) {
    const auto frame = parse_frame(bytes.substr(at), salt);
    if (frame && frame->sequence > sequence) frames.push_back(*frame);
    at = bytes.find(magic, at + (frame ? frame->size : 1));
  }
  std::ranges::sort(frames, {}, &Frame::sequence);
  const auto repeats = std::ranges::unique(frames, {}, &Frame::sequence);
  frames.erase(repeats.begin(), repeats.end());
  return frames;
}

std::vector<Change> decode_changes(std::string_view bytes) {
  std::vector<Change> changes;
  for (Decoder in(bytes); !in.done();) {
    const Change& change =
        changes.emplace_back(Change{Operation::decode(in), std::string(in.string()), in.varint()});
    Decoder::require(change.op.content.root || change.op.content.matches(change.value),
                     "a value does not match its version");
  }
  return changes;
}

Payload Payload::decode(std::string_view bytes) {
  Decoder in(bytes);
  Payload payload{Origin{in.varint()}, DraftId{in.varint()}, in.varint(1) == 1, {}, {}, {}};
  for (uint64_t count = in.varint(); count > 0; count--) {
    const Digest hash = in.array<sizeof(Digest)>();
    payload.blocks.emplace_back(hash, in.string());
  }
  payload.encoded_changes = in.rest();
  payload.changes = decode_changes(in.rest());
  return payload;
}

uint64_t last_sequence(const Transaction& txn, const File& file) {
  Follower follower(txn, file);
  while (follower.next()) continue;
  return follower.sequence();
}

void ingest(Writer& writer, const File& file) {
  Follower follower(writer, file);
  // Not past the present end: an appender that keeps pace must not hold the commit off for ever.
  std::vector<std::pair<std::string, uint64_t>> records;
  while (const auto frame = follower.next()) records.emplace_back(frame->payload, follower.offset());
  const auto decode = [&](size_t index) {
    return index < records.size() ? std::optional(Payload::decode(records[index].first)) : std::nullopt;
  };
  std::optional<Payload> payload = decode(0);
  for (size_t index = 0; payload; index++) {
    std::optional<Payload> next = decode(index + 1);
    if (!(next && is_replaced_at_once(*payload, *next)) && !apply_record(writer, *payload)) break;
    writer.edit_ledger().journal_sequence++;
    writer.edit_ledger().journal_offset = records[index].second;
    payload = std::move(next);
  }
  writer.start_transaction();
  writer.waive_space_check();
}

void recover(Writer& writer, const std::optional<File>& file) {
  if (file) replay(writer, *file);
  while (const auto row = writer.rows(Table::drafts).at_or_after({})) {
    const std::string key(row->key);
    apply_changes(writer, decode_changes(row->value), Origin::anonymous);
    drop_draft(writer, key);
  }
  writer.waive_space_check();
}

}  // namespace journal
}  // namespace trlmdb
