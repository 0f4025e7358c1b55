// The input is what an object holds once it has opened, which only a holder of the key can choose.

#include "engine/index/directives.hpp"
#include "replication/bucket/sync/segment_stream.hpp"
#include "replication/protocol/wire.hpp"
#include "tests/fuzz/fuzz.hpp"

void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication::bucket;
  static const RecoveryKey key = RecoveryKey::generate();
  require(!key.open(input, "name"));
  if (const auto id = SegmentId::parse(input)) require(id->name() == input);
  if (const auto id = PackId::parse(input)) require(id->name() == input);
  is_sound([&] { Lease::decode(input); });

  const SegmentId id{{1}, 1000, 1};
  Segment segment{.pieces = {{{}, std::string(input)}}};
  if (is_sound([&] { segment = Segment::decode(input, id); }))
    require(Segment::decode(segment.encode(), id) == segment);
  ItemReader items(segment, [&](const Pack& part) { return std::string(input.substr(0, part.size % 256)); });
  while (const auto item = items.next()) {
    Decoder in(item->second);
    if (item->first == Item::pack) require(Pack::decode(in).size <= max_object_size);
    if (item->first == Item::location) require(Location::decode(in).offset <= max_object_size);
    if (item->first == Item::directive) Directive::decode(in.rest());
    if (item->first == Item::operation && in.byte() <= 1) replication::Delivery::decode(in);
  }
}
