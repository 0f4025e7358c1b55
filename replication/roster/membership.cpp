#include "replication/roster/membership.hpp"

#include <algorithm>
#include <deque>

namespace trlmdb::replication {
namespace {

std::vector<const Record*> signed_by(const Records& records, Record::Kind kind, const Fingerprint& signer) {
  const std::string prefix = Record::slot(kind, signer, {});
  std::vector<const Record*> found;
  for (auto at = records.lower_bound(prefix); at != records.end() && at->first.starts_with(prefix); ++at) {
    found.push_back(&at->second);
  }
  return found;
}

bool has_removed(const Records& records, const Fingerprint& signer, const Fingerprint& subject) {
  const Record* const record = find_record(records, Record::Kind::pairing, signer, subject);
  return record != nullptr && record->tie == Tie::removed;
}

void add_addresses(Member& member, const std::vector<Address>& addresses) {
  for (const Address& address : addresses) {
    if (member.addresses.size() < max_addresses && std::ranges::count(member.addresses, address) == 0) {
      member.addresses.push_back(address);
    }
  }
}

}  // namespace

const Record* find_record(const Records& records, Record::Kind kind, const Fingerprint& signer,
                          const Fingerprint& subject) {
  const auto found = records.find(Record::slot(kind, signer, subject));
  return found == records.end() ? nullptr : &found->second;
}

std::vector<const Record*> pairings_of(const Records& records, const Fingerprint& signer) {
  std::vector<const Record*> pairings = signed_by(records, Record::Kind::pairing, signer);
  std::erase_if(pairings, [&](const Record* pairing) {
    return pairing->tie == Tie::removed || has_removed(records, pairing->subject, signer);
  });
  return pairings;
}

Membership::Membership(const Records& records, const Fingerprint& self, std::set<std::string> taken_names) {
  find_known(records, self);
  if (expelled_.contains(self)) return;
  const std::map<Fingerprint, bool> reachable = find_reachable(records, self);
  for (const auto& [node, may_write] : reachable) {
    if (node == self || expelled_.contains(node)) continue;
    const Record* const profile = find_record(records, Record::Kind::profile, node, node);
    Member member{node, profile != nullptr ? profile->name : known_.at(node), !may_write};
    member.introduced = profile != nullptr && profile->introductions && !has_removed(records, self, node) &&
                        !has_removed(records, node, self);
    if (profile != nullptr) add_addresses(member, profile->addresses);
    members_.emplace(node, std::move(member));
  }

  bool is_anyones_writer = false;
  for (const auto& [node, may_write] : reachable) {
    if (!may_write) continue;
    for (const Record* const pairing : pairings_of(records, node)) {
      if (pairing->subject == self) (pairing->tie == Tie::writer ? is_anyones_writer : read_only_) = true;
      const auto member = members_.find(pairing->subject);
      if (member == members_.end()) continue;
      member->second.paired |= node == self;
      // A name or a forwarder that works for one member may work for the others.
      add_addresses(member->second, pairing->addresses);
    }
  }
  read_only_ &= !is_anyones_writer;
  name_members(records, self, std::move(taken_names));
}

// An expulsion holds whatever becomes of its signer, so nodes agree on it in any order of arrival.
void Membership::find_known(const Records& records, const Fingerprint& self) {
  known_.emplace(self, own_name);
  for (std::deque<Fingerprint> queue{self}; !queue.empty(); queue.pop_front()) {
    const Fingerprint node = queue.front();
    for (const Record* const pairing : signed_by(records, Record::Kind::pairing, node)) {
      if (known_.emplace(pairing->subject, pairing->name).second) queue.push_back(pairing->subject);
    }
    for (const Record* const expulsion : signed_by(records, Record::Kind::expulsion, node)) {
      Expulsion& known = expelled_.emplace(expulsion->subject, Expulsion{known_.at(node), {}}).first->second;
      known.kept.insert(expulsion->kept.begin(), expulsion->kept.end());
    }
  }
}

// For each node, whether it may write. An expelled one still links those that its expeller kept.
std::map<Fingerprint, bool> Membership::find_reachable(const Records& records,
                                                       const Fingerprint& self) const {
  std::map<Fingerprint, bool> reachable{{self, true}};
  for (std::deque<Fingerprint> queue{self}; !queue.empty(); queue.pop_front()) {
    const auto expulsion = expelled_.find(queue.front());
    for (const Record* const pairing : pairings_of(records, queue.front())) {
      if (expulsion != expelled_.end() && !expulsion->second.kept.contains(pairing->subject)) continue;
      bool& may_write = reachable[pairing->subject];
      if (pairing->tie == Tie::writer && !std::exchange(may_write, true)) queue.push_back(pairing->subject);
    }
  }
  return reachable;
}

// Paired members keep the names that they have in the configuration.
void Membership::name_members(const Records& records, const Fingerprint& self,
                              std::set<std::string> taken_names) {
  for (const bool paired : {true, false}) {
    for (auto& [node, member] : members_) {
      if (member.paired != paired) continue;
      if (paired) member.name = find_record(records, Record::Kind::pairing, self, node)->name;
      if (!taken_names.insert(member.name).second) member.name += '~' + node.substr(0, 8);
    }
  }
}

const Member* Membership::find(const Fingerprint& fingerprint) const {
  const auto found = members_.find(fingerprint);
  return found == members_.end() ? nullptr : &found->second;
}

const Member* Membership::find_by_name(std::string_view name) const {
  const auto found =
      std::ranges::find_if(members_, [&](const auto& entry) { return entry.second.name == name; });
  return found == members_.end() ? nullptr : &found->second;
}

std::optional<std::string> Membership::expeller_of(const Fingerprint& node) const {
  const auto found = expelled_.find(node);
  return found == expelled_.end() ? std::nullopt : std::optional(found->second.by);
}

}  // namespace trlmdb::replication
