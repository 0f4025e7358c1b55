#pragma once

#include <array>
#include <vector>

#include "engine/model/stamp.hpp"

namespace trlmdb {

// One unbroken history of one copy of a store. Unlike an environment id it can outlive the process.
enum class WriterId : uint64_t {};

// Which file a version belongs to, and whose work it holds. Each version inherits this from the one that it
// replaces, so two versions can be compared and merged without the history between them.
struct Identity {
  static constexpr size_t max_edits = 16;
  static constexpr size_t max_streams = 64;
  static constexpr size_t max_runs = 64;

  // One writer at one name. Its later edits are taken to have seen its earlier ones.
  enum class Author : uint64_t {};

  struct Edit {
    Author author{};
    Instant time;
    auto operator<=>(const Edit&) const = default;
  };

  // All that one author has appended since the last rewrite.
  struct Stream {
    Edit latest;
    uint64_t size = 0;
    bool operator==(const Stream&) const = default;
  };

  struct Run {
    Author author{};
    uint64_t size = 0;
    bool operator==(const Run&) const = default;
  };

  enum Aspect : uint8_t { mode, uid, gid, xattrs, times, aspect_count };

  // Why a folder is listed as a conflict.
  enum class Clash : uint8_t { none, merged, crossed };

  uint64_t file = 0;    // Its inode number. Hard links share it.
  uint64_t name = 0;    // Follows one name through renames, and stays when an editor replaces the file.
  Instant placed{};     // When it was last renamed itself, and not with a folder above it.
  uint64_t folder = 0;  // The name of the one that it was made in, if that is known. Void once it has moved.
  bool moved = false;
  bool linked = false;  // It has had several names.
  Clash clash = Clash::none;
  std::array<Instant, aspect_count> set{};  // When each was last changed on purpose.

  // The rewrite that made these bytes, then the latest that it has seen of other authors.
  std::vector<Edit> edits{};
  std::vector<Stream> streams{};  // By author.
  std::vector<Run> tail{};        // Whose its last bytes are.
  Instant merged_since{};         // If not zero, the bytes are a merge of the edits from then on.
  Instant deletes_seen{};         // It follows the deletes of other files under its name up to then.

  // A plain version came through the C API, protocol 1 or the original. It only ever wins or loses.
  bool is_plain() const { return name == 0; }
  Author author_of(WriterId writer) const;
  // Another for each rewrite, since an append replaces none of the writer's work.
  Author appender_of(WriterId writer) const;
  // The streams of one appender have authors that differ in the lower half alone.
  static Author kin_of(Author author, uint32_t number) {
    return Author{(static_cast<uint64_t>(author) >> 32 << 32) | number};
  }

  Identity under_name_of(const Identity& link) const;  // For the same content under another name of the file.
  Identity with_content_of(const Identity& other) const;

  Edit latest() const;  // Rewrite or append.
  uint64_t appended_by(Author author) const;
  bool ends_a_stream_with(const Edit& append) const;
  // Its author has gone on from a version that lacked some of its own appends, so the sizes say nothing.
  bool has_forked_from(const Stream& other) const;
  bool has_base_of(const Identity& other) const;  // They differ in appends at most.
  bool includes(const Identity& other) const;     // It holds, or has knowingly replaced, all of that content.
  bool shares_past(const Identity& other) const;

  std::vector<Edit> makers() const;    // The rewrites that made these bytes.
  std::vector<Edit> all_seen() const;  // With the appends.
  bool has_seen(const Edit& edit) const;
  bool follows_delete(const Identity& deleted, Instant time) const;  // By `deletes_seen`.

  void rewrite(Edit edit);
  void append(Edit edit, uint64_t size);  // Past max_streams it counts as a rewrite.
  void add_to_tail(Run run);
  void absorb(const Identity& other);  // Makes includes() true, unless they differ in appends.
  bool merge(const Identity& other);   // For bytes made of both. False if their edits are too many to name.
  void note_seen(Edit edit);
  // Its content has met a departure from the name `met`, and has followed it or been kept.
  void note_departure(uint64_t met);
  bool has_met_departure_of(const Identity& left) const;
  void note_set(uint8_t fields, Instant time);  // With Attributes::Field.
  static uint8_t fields_of(size_t aspect);

  void encode(Encoder& out) const;
  static Identity decode(Decoder& in);

  bool operator==(const Identity&) const = default;
};

}  // namespace trlmdb
