#include "engine/model/block.hpp"

#include <zstd.h>

#include <memory>

#include "engine/base/blake2b.hpp"
#include "engine/base/compression.hpp"

namespace trlmdb {
namespace {

constexpr uint8_t level_mask = 0x3f;
constexpr uint8_t compressed_bit = 0x80;
constexpr uint8_t delta_bit = 0x40;
constexpr uint8_t absent_flags = compressed_bit | delta_bit;
constexpr uint8_t unfinished_bit = 0x80;
constexpr int compression_level = 1;
constexpr int delta_level = 6;

uint64_t seed_of(const Digest& hash) {
  return Decoder(view(hash)).u64();
}

// The compressed form, valid until this thread's next call, if it saves at least a sixteenth.
std::optional<std::string_view> compress(std::string_view bytes) {
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  thread_local std::string buffer(ZSTD_compressBound(max_chunk_size), '\0');
  if (!context) throw std::bad_alloc();
  const size_t size = ZSTD_compressCCtx(context.get(), buffer.data(), buffer.size(), bytes.data(),
                                        bytes.size(), compression_level);
  if (ZSTD_isError(size) != 0 || size >= bytes.size() - bytes.size() / 16) return std::nullopt;
  return std::string_view(buffer).substr(0, size);
}

Block make_block(const BlockRef& ref, std::string_view payload) {
  const auto compressed = ref.level == 0 ? compress(payload) : std::nullopt;
  const std::string_view stored = compressed.value_or(payload);
  Encoder out(stored.size() + 20);
  out.byte(ref.level | (compressed ? compressed_bit : 0)).varint(ref.size).raw(stored);
  out.u64(checksum(out.bytes(), seed_of(ref.hash)));
  return {ref, out.take()};
}

}  // namespace

void BlockRef::encode(Encoder& out) const {
  out.byte(level | (unfinished ? unfinished_bit : 0)).varint(size).varint(size - data_size);
  if (!is_hole()) out.raw(view(hash));
}

BlockRef BlockRef::decode(Decoder& in) {
  BlockRef ref;
  const uint8_t flags = in.byte();
  ref.level = flags & ~unfinished_bit & UINT8_MAX;
  ref.unfinished = (flags & unfinished_bit) != 0;
  ref.size = in.varint(max_file_size);
  ref.data_size = ref.size - in.varint(ref.size);
  Decoder::require(ref.level <= max_level && ref.size > 0, "a block reference is out of range");
  if (ref.is_hole()) return ref;
  Decoder::require(ref.level > 0 || (ref.size <= max_chunk_size && ref.data_size == ref.size),
                   "a chunk is too large");
  ref.hash = in.array<sizeof(Digest)>();
  return ref;
}

Block Block::chunk(std::string_view bytes, bool unfinished) {
  return chunk(bytes, unfinished, digest(0, bytes));
}

Block Block::chunk(std::string_view bytes, bool unfinished, const Digest& hash) {
  BlockRef ref{.size = bytes.size(), .data_size = bytes.size(), .unfinished = unfinished};
  ref.hash = hash;
  return make_block(ref, bytes);
}

std::vector<Digest> hash_chunks(std::span<const std::string_view> chunks) {
  return digests(0, chunks, chunks.size() > 2 ? best_hash_path() : HashPath::portable);
}

Block Block::list(std::span<const BlockRef> children, bool unfinished) {
  BlockRef ref{.level = static_cast<uint8_t>(children.front().level + 1), .unfinished = unfinished};
  Encoder payload;
  for (const BlockRef& child : children) {
    child.encode(payload);
    ref.size += child.size;
    ref.data_size += child.data_size;
    ref.unfinished |= child.unfinished;
  }
  ref.hash = digest(ref.level, payload.bytes());
  return make_block(ref, payload.bytes());
}

std::string encode_delta(const Digest& hash, std::string_view bytes, const Digest& base,
                         std::string_view base_bytes) {
  Encoder out;
  out.byte(delta_bit).varint(bytes.size()).raw(view(base)).raw(compressed(bytes, delta_level, base_bytes));
  return out.u64(checksum(out.bytes(), seed_of(hash))).take();
}

std::string encode_absent(const Digest& hash, uint64_t size) {
  Encoder out;
  out.byte(absent_flags).varint(size);
  return out.u64(checksum(out.bytes(), seed_of(hash))).take();
}

Absent::Absent()
    : Error(EHOSTDOWN, "the content is in the bucket and not on this node. `trlmdb pin` fetches it") {}

bool while_content_is_here(const std::function<void()>& work) {
  try {
    work();
    return true;
  } catch (const Absent&) {
    return false;
  }
}

BlockView::BlockView(const Digest& hash, std::string_view encoded, const BlockSource* source)
    : hash_(hash), source_(source) {
  Decoder::require(encoded.size() > sizeof(uint64_t), "a block ends early");
  const std::string_view body = encoded.substr(0, encoded.size() - sizeof(uint64_t));
  Decoder::require(checksum(body, seed_of(hash)) == Decoder(encoded.substr(body.size())).u64(),
                   "a block's checksum does not match");
  Decoder in(body);
  const uint8_t flags = in.byte();
  level_ = flags & level_mask;
  compressed_ = (flags & compressed_bit) != 0;
  size_ = in.varint(level_ == 0 ? max_chunk_size : max_file_size);
  absent_ = flags == absent_flags;
  if ((flags & delta_bit) != 0 && !absent_) base_ = in.array<sizeof(Digest)>();
  stored_ = in.rest();
  const bool fits = absent_       ? stored_.empty() && source != nullptr
                    : base_       ? flags == delta_bit && source != nullptr
                    : level_ == 0 ? stored_.size() == size_ || (compressed_ && stored_.size() < size_)
                                  : !compressed_;
  Decoder::require(level_ <= max_level && fits, "a block's header does not fit its bytes");
}

std::string_view BlockView::payload(std::string& scratch) const {
  if (absent_) throw Absent();
  if (base_) {
    std::vector<BlockView> chain{*this};
    while (const auto base = chain.back().base_) {
      const auto encoded = source_->find_block(*base);
      Decoder::require(encoded && chain.size() <= max_chunk_chain, "a packed chunk has lost its base");
      chain.emplace_back(*base, *encoded, source_);
    }
    std::string bytes(chain.back().payload(scratch));
    for (chain.pop_back(); !chain.empty(); chain.pop_back())
      bytes = decompressed(chain.back().stored_, max_chunk_size, bytes);
    Decoder::require(bytes.size() == size_, "a chunk does not decompress to its stated size");
    return scratch = std::move(bytes);
  }
  if (!compressed_) return stored_;
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  if (!context) throw std::bad_alloc();
  scratch.resize(size_);
  const size_t size =
      ZSTD_decompressDCtx(context.get(), scratch.data(), scratch.size(), stored_.data(), stored_.size());
  Decoder::require(size == size_, "a chunk does not decompress to its stated size");
  return scratch;
}

std::vector<BlockRef> BlockView::children() const {
  std::vector<BlockRef> children;
  if (level_ == 0) return children;
  children.reserve(max_list_length / 2);
  uint64_t total = 0;
  for (Decoder in(stored_); !in.done();) {
    const BlockRef& child = children.emplace_back(BlockRef::decode(in));
    Decoder::require(child.level + 1 == level_ && children.size() <= max_list_length,
                     "a chunk list is misshapen");
    total += child.size;
  }
  Decoder::require(total == size_ && total > 0, "a chunk list does not add up");
  return children;
}

void BlockView::verify_identity() const {
  std::string scratch;
  Decoder::require(digest(level_, payload(scratch)) == hash_, "a block does not match its hash");
}

bool BlockView::are_genuine(std::span<const BlockView> blocks) {
  std::vector<std::string> scratches(blocks.size());
  std::vector<std::string_view> chunks;
  std::vector<Digest> expected;
  return is_sound([&] {
           for (const BlockView& block : blocks) {
             if (block.level_ > 0) {
               block.verify_identity();
               continue;
             }
             chunks.push_back(block.payload(scratches[chunks.size()]));
             expected.push_back(block.hash_);
           }
         }) &&
         hash_chunks(chunks) == expected;
}

bool BlockView::matches(const BlockRef& ref, std::string_view encoded) {
  Decoder in(encoded);
  return (in.byte() & level_mask) == ref.level && in.varint() == ref.size;
}

bool BlockView::is_absent(std::string_view encoded) {
  return encoded.starts_with(static_cast<char>(absent_flags));
}

uint64_t BlockView::chunk_size(std::string_view encoded) {
  Decoder in(encoded);
  return (in.byte() & level_mask) == 0 ? in.varint() : 0;
}

std::optional<Digest> BlockView::base_of(std::string_view encoded) {
  Decoder in(encoded);
  if (in.byte() != delta_bit) return std::nullopt;
  in.varint();
  return in.array<sizeof(Digest)>();
}

std::optional<std::string_view> BlockSource::export_block(const Digest& hash, std::string& scratch) const {
  const auto encoded = find_block(hash);
  if (!encoded) return std::nullopt;
  const BlockView block(hash, *encoded, this);
  if (!BlockView::base_of(*encoded) && !BlockView::is_absent(*encoded)) return encoded;
  Block whole = Block::chunk(block.payload(scratch), false);
  Decoder::require(whole.ref.hash == hash, "a block does not match its hash");
  return scratch = std::move(whole.encoded);
}

BlockView BlockSource::load_block(const BlockRef& ref) const {
  const auto encoded = find_block(ref.hash);
  if (!encoded) throw Error(EBADMSG, "a block is missing");
  const BlockView block(ref.hash, *encoded, this);
  Decoder::require(block.level() == ref.level && block.size() == ref.size,
                   "a block does not fit its reference");
  return block;
}

}  // namespace trlmdb
