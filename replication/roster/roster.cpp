#include "replication/roster/roster.hpp"

#include <algorithm>
#include <deque>

#include "engine/base/log.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t max_records = 20 * max_members;
constexpr size_t max_proof_size = size_t{48} << 10;
constexpr char trust_line_tag = '~';  // Of the rows that remember the `trust` lines. They sort last.

std::set<std::string> names_without_a_key(const Config& config) {
  std::set<std::string> names = config.peers();
  std::erase_if(names, [&](const std::string& name) { return config.trust.contains(name); });
  names.insert(config.node);
  return names;
}

std::vector<Address> addresses_to_call(const Config& config, const std::string& peer) {
  std::vector<Address> addresses;
  for (const Dial& dial : config.connect) {
    if (dial.node == peer && addresses.size() < max_addresses) addresses.push_back(dial.address);
  }
  return addresses;
}

// A `trust` line as it was last seen.
struct TrustLine {
  Tie tie;
  std::string node;  // The name in that configuration. Empty once the store has been given another one.

  std::string encode() const { return static_cast<char>(tie) + node; }
};

std::map<Fingerprint, TrustLine> remembered_trust_lines(const Transaction& txn, const std::string& prefix) {
  std::map<Fingerprint, TrustLine> lines;
  RowCursor rows = txn.rows(Table::cluster);
  for (auto row = rows.after(prefix); row && row->key.starts_with(prefix); row = rows.next()) {
    Decoder in(row->value);
    lines.emplace(row->key.substr(prefix.size()),
                  TrustLine{static_cast<Tie>(in.byte()), std::string(in.rest())});
  }
  return lines;
}

}  // namespace

Roster::Roster(Store& store, SigningKey key, const Config& config)
    : store_(store), key_(std::move(key)), taken_names_(names_without_a_key(config)) {
  load(store.read());
  refresh();
}

// A damaged record comes back from the first member that connects.
void Roster::load(const Transaction& txn) {
  RowCursor rows = txn.rows(Table::cluster);
  for (auto row = rows.at_or_after({}); row && !row->key.starts_with(trust_line_tag); row = rows.next()) {
    is_sound([&] {
      const std::string_view bytes = verified(row->value);
      const auto known = records_.find(std::string(row->key));
      if (known != records_.end() && known->second.bytes == bytes) return;
      if (merge(Record::decode(bytes))) unsaved_.erase(std::string(row->key));
    });
  }
}

bool Roster::merge(Record record) {
  std::string slot = record.slot();
  const auto known = records_.find(slot);
  if (known != records_.end() && !record.replaces(known->second)) return false;
  unsaved_.insert(slot);
  records_.insert_or_assign(std::move(slot), std::move(record));
  return true;
}

void Roster::refresh() {
  view_ = Membership(records_, self(), taken_names_);
  version_++;
  digest_ = 0;
  std::unordered_map<uint64_t, std::string> slots;
  for (const auto& [slot, record] : records_) {
    // A store that was given a new key holds the records of a cluster that is no longer its own.
    if (!view_.knows(record.signer)) continue;
    digest_ += record.id;
    slots.emplace(record.id, slot);
    if (!published_slots_.contains(record.id)) published_.push_back(record.id);
  }
  published_slots_ = std::move(slots);
}

// The change holds in memory even if the store has no room for it.
void Roster::change(const std::function<void(Writer&)>& work) {
  Writer writer = store_.write_without_catching_up();
  load(writer);
  refresh();
  work(writer);
  refresh();
  for (const std::string& slot : unsaved_) {
    writer.set_row(Table::cluster, slot, with_checksum(records_.at(slot).bytes));
  }
  if (!view_.is_read_only()) {
    writer.erase_row(Table::meta, read_only_member_row);
  } else {
    writer.add_row(Table::meta, read_only_member_row, {});
  }
  writer.commit();
  unsaved_.clear();
}

void Roster::add_own(Record record) {
  const Record* const old = find(record.kind, self(), record.subject);
  record.time = std::max(store_.stamps().now(), old != nullptr ? old->time.next() : Instant{});
  if (old != nullptr) record.last_removal = old->last_removal;
  if (record.tie == Tie::removed) record.last_removal = std::max(record.time, record.last_removal.next());
  record.sign(key_);
  merge(std::move(record));
}

void Roster::add_pairing(const Fingerprint& peer, const std::string& name, Tie tie,
                         std::vector<Address> addresses) {
  const Record* const old = find(Record::Kind::pairing, self(), peer);
  if (old != nullptr && old->tie == tie && old->name == name && old->addresses == addresses) return;
  add_own({.kind = Record::Kind::pairing,
           .subject = peer,
           .name = name,
           .addresses = std::move(addresses),
           .tie = tie});
}

void Roster::follow(const Config& config) {
  taken_names_ = names_without_a_key(config);
  change([&](Writer& writer) {
    const std::string prefix = trust_line_tag + self();
    std::map<Fingerprint, TrustLine> unseen = remembered_trust_lines(writer, prefix);
    std::set<Fingerprint> seen{self()};
    std::set<std::string> own_names{config.node};  // That this configuration has had.
    for (const auto& [name, peer] : config.trust) {
      if (!seen.insert(peer).second) continue;
      const auto before = unseen.extract(peer);
      if (before) own_names.insert(before.mapped().node);
      const TrustLine line{config.read_only.contains(name) ? Tie::reader : Tie::writer, config.node};
      if (!before || before.mapped().encode() != line.encode())
        writer.set_row(Table::cluster, prefix + peer, line.encode());
      const Record* const old = find(Record::Kind::pairing, self(), peer);
      if (old == nullptr) {
        // With no time, it gives way to whatever this node signed before it lost its data.
        Record record{.kind = Record::Kind::pairing,
                      .subject = peer,
                      .name = name,
                      .addresses = addresses_to_call(config, name),
                      .tie = line.tie};
        record.sign(key_);
        merge(std::move(record));
      } else if (!before || old->tie != Tie::removed) {
        const bool is_news = !before || before.mapped().tie != line.tie;
        add_pairing(peer, name, is_news ? line.tie : old->tie, addresses_to_call(config, name));
      }
    }
    for (const auto& [peer, line] : unseen) {
      if (config.is_missing || config.node.empty() || line.node.empty() || !own_names.contains(line.node))
        continue;
      writer.erase_row(Table::cluster, prefix + peer);
      add_removal(peer);
    }
  });
}

void Roster::note_new_configuration() {
  change([&](Writer& writer) {
    const std::string prefix = trust_line_tag + self();
    for (const auto& [peer, line] : remembered_trust_lines(writer, prefix)) {
      writer.set_row(Table::cluster, prefix + peer, TrustLine{line.tie, {}}.encode());
    }
  });
}

// The pairing with an expelled node may be all that links this one to the others.
void Roster::add_removal(const Fingerprint& peer) {
  const Record* const old = find(Record::Kind::pairing, self(), peer);
  if (old != nullptr && !view_.expeller_of(peer)) add_pairing(peer, std::string(old->name), Tie::removed, {});
}

void Roster::pair(const Fingerprint& peer, const std::string& name, Tie tie, std::vector<Address> addresses) {
  change([&](Writer&) { add_pairing(peer, name, tie, std::move(addresses)); });
}

void Roster::unpair(const Fingerprint& peer) {
  change([&](Writer&) { add_removal(peer); });
}

std::vector<std::string> Roster::expel(const Fingerprint& node, const std::string& name) {
  std::vector<std::string> names;
  change([&](Writer&) {
    Record record{
        .kind = Record::Kind::expulsion, .subject = node, .name = name.substr(0, max_node_name_size)};
    for (const Record* const pairing : pairings_of(records_, node)) {
      const Member* const member = view_.find(pairing->subject);
      const bool links = pairing->subject == self() || view_.expeller_of(pairing->subject);
      if ((member == nullptr && !links) || record.kept.size() == max_members) continue;
      record.kept.push_back(pairing->subject);
      if (member != nullptr) names.push_back(member->name);
    }
    add_own(std::move(record));
  });
  std::ranges::sort(names);
  return names;
}

void Roster::describe(const std::string& name, bool introductions, const std::vector<Address>& addresses) {
  const Record* const old = find(Record::Kind::profile, self(), self());
  if (old != nullptr && old->name == name && old->introductions == introductions &&
      old->addresses == addresses) {
    return;
  }
  change([&](Writer&) {
    add_own({.subject = self(), .name = name, .addresses = addresses, .introductions = introductions});
  });
}

// Anyone known may speak of itself, and of a pairing whose other side has spoken of it.
bool Roster::is_credible(const Record& record) const {
  const Member* const signer = view_.find(record.signer);
  if (record.signer == self() || (signer != nullptr && !signer->read_only)) return true;
  if (record.kind == Record::Kind::profile) return signer != nullptr;
  return record.kind == Record::Kind::pairing && view_.knows(record.subject) &&
         !view_.expeller_of(record.signer) &&
         find(Record::Kind::pairing, record.subject, record.signer) != nullptr;
}

void Roster::take(std::string_view encoded, From from) {
  bool has_news = false;
  for (Decoder in(encoded); !in.done();) {
    Record record = Record::decode(in.string());
    const Record* const known = find(record.kind, record.signer, record.subject);
    if (known != nullptr ? !record.replaces(*known) : records_.size() >= max_records) continue;
    if (from == From::anyone && !is_credible(record)) continue;
    Decoder::require(record.is_authentic(), "a cluster record's signature is wrong");
    has_news |= merge(std::move(record));
    // Each link of a chain makes the next credible.
    if (from == From::anyone) refresh();
  }
  if (has_news && !while_there_is_room([&] { change([](Writer&) {}); })) {
    log(Severity::warning, "the store is too full to keep the latest list of members");
  }
}

std::string Roster::proof_for(const Fingerprint& peer) const {
  Encoder proof;
  const auto add = [&](const Record& record) {
    if (proof.bytes().size() + record.bytes.size() < max_proof_size) proof.string(record.bytes);
  };
  for (const auto& [slot, record] : records_) {
    const bool ends_it = record.kind == Record::Kind::expulsion || record.tie == Tie::removed;
    // What has cut this node off may be why the peer is no member to it.
    const bool concerns_both =
        view_.knows(peer) &&
        (record.kind == Record::Kind::expulsion ? record.subject : record.signer) == self();
    if (view_.knows(record.signer) &&
        (record.subject == peer ? ends_it || record.signer == self()
                                : ends_it && concerns_both && view_.find(peer) == nullptr)) {
      add(record);
    }
  }
  // A restored peer has forgotten that it removed this node.
  if (const Record* const its_half = find(Record::Kind::pairing, peer, self())) add(*its_half);
  if (view_.find(peer) == nullptr) return proof.take();

  // The shortest chain of pairings from the peer to this node.
  std::map<Fingerprint, const Record*> led_to_by{{peer, nullptr}};
  for (std::deque<Fingerprint> queue{peer}; !queue.empty() && !led_to_by.contains(self());
       queue.pop_front()) {
    for (const Record* const pairing : pairings_of(records_, queue.front())) {
      if (pairing->tie == Tie::reader && pairing->subject != self()) continue;
      if (led_to_by.emplace(pairing->subject, pairing).second) queue.push_back(pairing->subject);
    }
  }
  std::deque<const Record*> chain;
  for (const Record* link = led_to_by[self()]; link != nullptr; link = led_to_by[link->signer]) {
    chain.push_front(link);
  }
  for (const Record* const link : chain) add(*link);
  if (const Record* const profile = find(Record::Kind::profile, self(), self())) add(*profile);
  return proof.take();
}

const Record* Roster::find_published(uint64_t id) const {
  const auto found = published_slots_.find(id);
  return found == published_slots_.end() ? nullptr : &records_.at(found->second);
}

}  // namespace trlmdb::replication
