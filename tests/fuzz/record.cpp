#include <algorithm>

#include "tests/fuzz/node.hpp"

// The input is tried as a record, and then as steps, each a record that one of eight nodes signs. The node
// that takes them in must come to the same members in either order.
void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication;
  is_sound([&] { require(!Record::decode(input).is_authentic()); });

  static const std::array keys{key_of(0), key_of(1), key_of(2), key_of(3),
                               key_of(4), key_of(5), key_of(6), key_of(7)};
  const auto node = [](uint8_t byte) -> const SigningKey& { return keys.at(byte % keys.size()); };
  std::vector<std::string> encoded;
  for (Decoder in(input.substr(0, 160)); in.rest().size() >= 4;) {
    const uint8_t choice = in.byte();
    const SigningKey& signer = node(in.byte());
    Record record{.kind = static_cast<Record::Kind>("nppx?"[choice % 5]),
                  .subject = node(in.byte()).fingerprint()};
    const uint8_t detail = in.byte();
    record.name = std::string(1, static_cast<char>('a' + detail % 3));
    record.time = {detail};
    if (record.kind == Record::Kind::profile) record.subject = signer.fingerprint();
    if (record.kind == Record::Kind::expulsion) record.kept = {node(detail).fingerprint()};
    record.tie = static_cast<Tie>(choice / 5 % 3);
    record.last_removal = {detail / 64U};
    record.sign(signer);
    encoded.push_back(Encoder().string(record.bytes).take());
  }

  std::array<std::string, 2> views;
  for (std::string& members : views) {
    with_store([&](Store& store) {
      Roster roster(store, keys[0], {});
      std::string all;
      for (const std::string& record : encoded) all += record;
      roster.take(all, Roster::From::writer);
      for (const auto& [key, member] : roster.view().members()) {
        members += key + member.name + (member.read_only ? 'r' : 'w');
        require(!roster.view().expeller_of(key));
        roster.take(roster.proof_for(key), Roster::From::anyone);
      }
    });
    std::ranges::reverse(encoded);
  }
  require(views[0] == views[1]);
}
