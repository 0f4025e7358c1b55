#include "engine/store/journal_record.hpp"

#include <algorithm>

namespace trlmdb {
namespace {

constexpr std::string_view magic = "\x89TRJ";
constexpr size_t checked_from = 12;  // The checksum covers what follows it.
constexpr size_t max_record_size = size_t{64} << 20;

// Fills in the size and the checksum of the header that `out` begins with.
std::string finish_frame(Encoder& out, uint64_t salt) {
  std::string bytes = out.take();
  bytes.replace(checked_from, 4,
                view(big_endian(static_cast<uint32_t>(bytes.size() - journal::header_size))));
  bytes.replace(magic.size(), 8,
                view(big_endian(checksum(std::string_view(bytes).substr(checked_from), salt))));
  return bytes;
}

}  // namespace

bool only_deletes(const std::vector<Change>& changes) {
  const auto is_save = [](const Change& change) {
    return change.op.kind == Kind::file && change.op.action == Action::put;
  };
  return !changes.empty() && changes.back().op.action == Action::remove &&
         std::ranges::none_of(changes, is_save);
}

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
  return finish_frame(out, salt);
}

namespace journal {

std::string frame(std::string_view payload, uint64_t sequence, uint64_t salt) {
  return finish_frame(Encoder().raw(magic).u64(0).u32(0).u64(sequence).raw(payload), salt);
}

std::optional<size_t> claimed_size(std::string_view header, uint64_t sequence) {
  if (header.size() < header_size || !header.starts_with(magic)) return std::nullopt;
  Decoder in(header.substr(checked_from));
  const uint32_t size = in.u32();
  return in.u64() == sequence && size <= max_record_size ? std::optional(header_size + size) : std::nullopt;
}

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

}  // namespace journal
}  // namespace trlmdb
