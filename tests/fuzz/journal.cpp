#include "engine/store/journal.hpp"

#include <algorithm>

#include "tests/fuzz/fuzz.hpp"

void trlmdb::fuzz::consume(std::string_view input) {
  for (const journal::Frame& frame : journal::salvage(input, 0, 0)) require(frame.size <= input.size());

  // Chance would never get past the checksums, so the input is also tried as a record's inside.
  const auto payload = journal::Payload::decode(input);
  JournalRecord record{payload.origin, payload.draft, payload.is_draft};
  for (const Change& change : payload.changes) record.changes.push_back(&change);
  require(is_sound([&] {
    const std::string bytes = record.encode(1, 0);
    const auto again = journal::Payload::decode(journal::salvage(bytes, 0, 0).at(0).payload);
    require(std::ranges::equal(again.changes, payload.changes, {}, &Change::op, &Change::op));
  }));
  for (const auto& [hash, encoded] : payload.blocks) {
    const std::string block = Encoder().raw(encoded).u64(checksum(encoded, Decoder(view(hash)).u64())).take();
    std::string scratch;
    BlockView(hash, block).children();
    BlockView(hash, block).payload(scratch);
  }
}
