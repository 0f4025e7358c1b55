#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/codec.hpp"
#include "engine/base/hash.hpp"

// Large content is a tree of blocks: chunks of bytes at level 0, lists of references above them.
namespace trlmdb {

inline constexpr uint64_t max_file_size = uint64_t{1} << 40;
inline constexpr size_t max_chunk_size = size_t{128} << 10;
inline constexpr size_t max_list_length = 64;
inline constexpr uint8_t max_level = 24;

struct BlockRef {
  Digest hash{};           // Unused for a hole.
  uint64_t size = 0;       // Bytes of content below it.
  uint64_t data_size = 0;  // Those not in holes.
  uint8_t level = 0;
  bool unfinished = false;  // It ends only because the file did; an append cuts it anew.

  static BlockRef hole(uint64_t size) { return {.size = size}; }
  bool is_hole() const { return level == 0 && data_size == 0; }

  void encode(Encoder& out) const;
  static BlockRef decode(Decoder& in);

  bool operator==(const BlockRef&) const = default;
};

// A block as it is stored and sent: compressed where that pays, and with a checksum.
struct Block {
  BlockRef ref;
  std::string encoded;

  static Block chunk(std::string_view bytes, bool unfinished);
  static Block chunk(std::string_view bytes, bool unfinished, const Digest& hash);  // From hash_chunks().
  static Block list(std::span<const BlockRef> children, bool unfinished);
};

// Several at once take a fraction of the time.
std::vector<Digest> hash_chunks(std::span<const std::string_view> chunks);

// A chunk as a delta against another. Only a store has this form; it is never sent.
std::string encode_delta(const Digest& hash, std::string_view bytes, const Digest& base,
                         std::string_view base_bytes);
inline constexpr size_t max_chunk_chain = 32;

// What stands for a chunk whose bytes are only in a bucket. It is never sent either.
std::string encode_absent(const Digest& hash, uint64_t size);

// Thrown where the bytes of such a chunk are needed.
struct Absent : Error {
  Absent();

  std::optional<BlockRef> root;  // Of the content that was being read, where that is known.
};
bool while_content_is_here(const std::function<void()>& work);  // Whether `work` finished.

class BlockSource;

// Reads an encoded block, which it borrows. Throws EBADMSG if the block is damaged.
class BlockView {
 public:
  // Without a `source` for its base, a delta counts as damage, and so does an absent chunk.
  BlockView(const Digest& hash, std::string_view encoded, const BlockSource* source = nullptr);

  uint8_t level() const { return level_; }
  uint64_t size() const { return size_; }

  // The uncompressed bytes. They may lie in `scratch`. Throws Absent.
  std::string_view payload(std::string& scratch) const;
  std::vector<BlockRef> children() const;  // None for a chunk.

  // The checksum guards against the disk. This guards against a peer, and costs more.
  void verify_identity() const;
  static bool are_genuine(std::span<const BlockView> blocks);  // The same for several, and faster.

  // These read the header alone and check nothing.
  static bool matches(const BlockRef& ref, std::string_view encoded);
  static bool is_absent(std::string_view encoded);
  static uint64_t chunk_size(std::string_view encoded);            // 0 for a list.
  static std::optional<Digest> base_of(std::string_view encoded);  // For a delta.

 private:
  Digest hash_;
  const BlockSource* source_;
  std::optional<Digest> base_;
  uint8_t level_ = 0;
  uint64_t size_ = 0;
  bool compressed_ = false;
  bool absent_ = false;
  std::string_view stored_;
};

class BlockSource {
 public:
  virtual ~BlockSource() = default;

  // The encoded block, valid while the source lives and is not written to.
  virtual std::optional<std::string_view> find_block(const Digest& hash) const = 0;

  // Throws EBADMSG if the block is missing, damaged, or not what `ref` says.
  BlockView load_block(const BlockRef& ref) const;

  // As another store can take it: never a delta. It may lie in `scratch`. Throws EBADMSG if it is damaged,
  // and Absent.
  std::optional<std::string_view> export_block(const Digest& hash, std::string& scratch) const;
};

}  // namespace trlmdb
