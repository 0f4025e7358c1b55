#include "replication/node/peer_status.hpp"

#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/index/original.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t max_counted_debts = 100'000;

void add_stored_progress(const Transaction& txn, PeerStatus& peer) {
  const arrivals::PeerMarks marks = arrivals::peer_marks(txn, peer.name);
  peer.original = original::is_peer(txn, peer.name);
  peer.behind = peer.original ? original::owed(txn, peer.name, {}, max_counted_debts).size()
                              : distance(marks.acknowledged, txn.ledger().last_position);
  peer.incoming = std::max(marks.incoming, marks.backlog.size + marks.passed_over);
  if (peer.original) peer.unsent = txn.ledger().beyond_original;
  peer.is_compared = peer.original || txn.row(Table::bookmarks, peer.name);
  if (marks.last_seen != Instant{}) peer.last_seen = marks.last_seen;
}

}  // namespace

std::set<std::string> paired_names(const Config& config, const Roster* roster) {
  std::set<std::string> names = config.peers();
  if (roster == nullptr) return names;
  for (const auto& [name, key] : config.trust) {
    if (is_dismissed(*roster, key)) names.erase(name);
  }
  for (const auto& [key, member] : roster->view().members()) {
    if (member.paired) names.insert(member.name);
  }
  return names;
}

ClusterStatus stored_status(const Transaction& txn, const Config& config, const Roster* roster) {
  ClusterStatus status;
  std::map<std::string, PeerStatus> peers;
  for (const std::string& name : paired_names(config, roster)) {
    PeerStatus& peer = peers[name] = {.name = name, .read_only = config.read_only.contains(name)};
    if (const auto trusted = config.trust.find(name); trusted != config.trust.end())
      peer.fingerprint = trusted->second;
    if (const auto dial = std::ranges::find(config.connect, name, &Dial::node);
        dial != config.connect.end()) {
      peer.address = dial->address.text();
    }
  }
  if (roster != nullptr) {
    const Membership& view = roster->view();
    for (const auto& [key, member] : view.members()) {
      PeerStatus& peer =
          peers.emplace(member.name, PeerStatus{.name = member.name, .paired = false}).first->second;
      peer.read_only = member.read_only;
      peer.fingerprint = key;
    }
    status.fingerprint = roster->self();
    status.read_only = view.is_read_only();
    if (const Record* const profile = roster->find(Record::Kind::profile, roster->self(), roster->self())) {
      status.addresses = profile->addresses;
    }
    if (const auto expeller = view.expeller_of(roster->self())) {
      status.problems.push_back("this node was expelled by " + printable(*expeller) +
                                ". To come back, remove its node.key and trlmdb.conf, and join again");
    }
  }
  for (auto& [name, peer] : peers) {
    add_stored_progress(txn, peer);
    if (status.read_only) peer.behind = 0;
    status.peers.push_back(std::move(peer));
  }
  return status;
}

}  // namespace trlmdb::replication
