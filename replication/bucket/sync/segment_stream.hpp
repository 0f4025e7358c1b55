#pragma once

#include "replication/bucket/sync/context.hpp"

// A segment's items, of any number and size, in bounded memory.
namespace trlmdb::replication::bucket {

// Uploads a part whenever it has enough for one.
class ItemWriter {
 public:
  ItemWriter(const Context& context, Epoch epoch) : context_(context), epoch_(epoch) {}

  void add(std::string_view items);
  uint64_t size() const { return size_; }
  void finish_into(Segment& segment);

 private:
  const Context& context_;
  const Epoch epoch_;
  std::vector<Segment::Piece> parts_;
  std::string rest_;
  uint64_t size_ = 0;
};

// Borrows the segment, and downloads its parts as it gets to them.
class ItemReader {
 public:
  using ReadPart = std::function<std::string(const Pack&)>;
  ItemReader(const Segment& segment, ReadPart read_part)
      : pieces_(segment.pieces), read_part_(std::move(read_part)) {}

  // The kind and the body, valid until the next call. Nothing at the end.
  std::optional<std::pair<Item, std::string_view>> next();

 private:
  bool gather(size_t size);

  std::span<const Segment::Piece> pieces_;
  ReadPart read_part_;
  std::string buffer_;
  size_t taken_ = 0;
};

}  // namespace trlmdb::replication::bucket
