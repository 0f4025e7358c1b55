#include "replication/bucket/sync/segment_stream.hpp"

namespace trlmdb::replication::bucket {

void ItemWriter::add(std::string_view items) {
  size_ += items.size();
  while (rest_.size() + items.size() > usual_object_size) {
    const size_t count = usual_object_size - rest_.size();
    Pack part{{epoch_, context_.random()}};
    part.size = context_.vault.write(part.id.name(), rest_.append(items.substr(0, count)));
    parts_.push_back({part});
    rest_.clear();
    items.remove_prefix(count);
  }
  rest_ += items;
}

void ItemWriter::finish_into(Segment& segment) {
  segment.pieces.insert(segment.pieces.end(), parts_.begin(), parts_.end());
  if (!rest_.empty()) segment.pieces.push_back({{}, std::move(rest_)});
}

bool ItemReader::gather(size_t size) {
  for (; buffer_.size() - taken_ < size && !pieces_.empty(); pieces_ = pieces_.subspan(1)) {
    const Segment::Piece& piece = pieces_.front();
    buffer_.erase(0, std::exchange(taken_, 0)).append(piece.part ? read_part_(*piece.part) : piece.bytes);
  }
  return buffer_.size() - taken_ >= size;
}

std::optional<std::pair<Item, std::string_view>> ItemReader::next() {
  constexpr size_t longest_length = 10;
  if (!gather(longest_length) && taken_ == buffer_.size()) return std::nullopt;
  Decoder in(std::string_view(buffer_).substr(taken_));
  const size_t size = in.varint(2 * max_value_size);
  taken_ = buffer_.size() - in.rest().size();
  Decoder::require(size > 0 && gather(size), "a segment ends in an item");
  const std::string_view item = std::string_view(buffer_).substr(std::exchange(taken_, taken_ + size), size);
  return std::pair(Item{item.front()}, item.substr(1));
}

}  // namespace trlmdb::replication::bucket
