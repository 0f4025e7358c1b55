#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/index/arrivals.hpp"

// The records of the journal, as bytes. See docs/store-format.md.
namespace trlmdb {

// An operation with what is needed to apply it.
struct Change {
  Operation op;
  std::string value;           // For content that is not in blocks.
  uint64_t inode = 0;          // As for advance().
  bool is_superseded = false;  // Stamped below the path's newest version, so it shows in history alone.
};

// Apart from a version for the implicit folder that they empty.
bool only_deletes(const std::vector<Change>& changes);

// Names the saved but unfinished state of one open file. A crash turns it into a version.
enum class DraftId : uint64_t { none = 0 };

// Borrows what it names.
struct JournalRecord {
  Origin origin = Origin::anonymous;
  DraftId draft = DraftId::none;
  bool is_draft = false;  // If so the changes replace that draft. If not they are a transaction, and end it.
  std::vector<const Block*> blocks{};
  std::vector<const Change*> changes{};

  std::string encode(uint64_t sequence, uint64_t salt) const;
};

namespace journal {

inline constexpr size_t header_size = 24;

struct Frame {
  uint64_t sequence;
  std::string_view payload;
  size_t size;  // With the header.

  std::string_view bytes() const { return {payload.data() - header_size, size}; }
};

std::string frame(std::string_view payload, uint64_t sequence, uint64_t salt);
// The size that a record claims in its header, if it has that sequence number.
std::optional<size_t> claimed_size(std::string_view header, uint64_t sequence);
// The record that `bytes` starts with, if it is whole.
std::optional<Frame> parse_frame(std::string_view bytes, uint64_t salt);

// Every whole record after `sequence`, wherever it lies, in order.
std::vector<Frame> salvage(std::string_view bytes, uint64_t sequence, uint64_t salt);

// The form that changes have in a record, and in a draft's row.
std::vector<Change> decode_changes(std::string_view bytes);

struct Payload {
  Origin origin;
  DraftId draft;
  bool is_draft;
  std::vector<std::pair<Digest, std::string_view>> blocks;
  std::string_view encoded_changes;
  std::vector<Change> changes;

  static Payload decode(std::string_view bytes);
};

}  // namespace journal
}  // namespace trlmdb
