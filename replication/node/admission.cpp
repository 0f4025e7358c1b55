#include "replication/node/admission.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

[[noreturn]] void refuse_node(const std::string& peer, std::string_view reason) {
  throw Error(EACCES, fmt::format("node '{}' {}", printable(peer), reason));
}

bool says_removed(const Record* pairing) {
  return pairing != nullptr && pairing->tie == Tie::removed;
}

// Nothing if the records do not speak of it.
std::optional<Standing> standing_by_records(const Config& config, const Roster& roster,
                                            const std::string& peer, const Fingerprint& key) {
  const Membership& view = roster.view();
  for (const auto& [node, name] : {std::pair(roster.self(), config.node), {key, peer}}) {
    const auto expeller = view.expeller_of(node);
    if (!expeller) continue;
    refuse_node(name, fmt::format("is not accepted: it was expelled{}. To come back it needs a new key",
                                  *expeller == Membership::own_name ? "" : " by " + printable(*expeller)));
  }
  if (says_removed(roster.find(Record::Kind::pairing, roster.self(), key))) {
    refuse_node(peer, "is not accepted: it was removed. Pair again with `trlmdb invite`");
  }
  if (says_removed(roster.find(Record::Kind::pairing, key, roster.self()))) {
    refuse_node(config.node,
                fmt::format("is not accepted: '{}' has removed it. Pair again, or run `trlmdb peer remove`",
                            printable(peer)));
  }
  const Member* const member = view.find(key);
  if (member == nullptr) return std::nullopt;
  if (!member->paired && !(config.introductions && member->introduced)) {
    refuse_node(peer, "is not accepted: it is a member, but one of the two keeps to its own pairings");
  }
  // A copy that was given a name of its own shares its key with the original, and needs a line of its own.
  const auto trusted = config.trust.find(peer);
  if (trusted == config.trust.end() && peer != member->name && config.trust.contains(member->name))
    return std::nullopt;
  return Standing{trusted != config.trust.end() && trusted->second == key ? peer : member->name,
                  member->paired, !member->read_only, !view.is_read_only()};
}

void require_a_line_for(const Config& config, const std::string& peer, const Link& link) {
  if (peer == config.node) {
    refuse_node(peer,
                "has this node's own name. If its store is a copy, change the `node =` line in the copy's "
                "configuration");
  }
  if (const auto trusted = config.trust.find(peer); trusted != config.trust.end()) {
    if (!link.fingerprint) refuse_node(peer, "has a `trust` line, so it must use TLS");
    if (link.fingerprint != trusted->second) {
      refuse_node(peer, "does not have the trusted key. If it has a new one, remove the peer and pair again");
    }
    return;
  }
  if (link.for_members_only ||
      (link.dialled ? !config.peers().contains(peer) : !config.accept.contains(peer))) {
    refuse_node(peer, "is not accepted. Pair with `trlmdb invite`, or add an `accept` line");
  }
  if (!link.loopback && !config.insecure) {
    refuse_node(
        peer,
        "is known by name alone, which is allowed on loopback only. Pair with `trlmdb invite`, or set "
        "`insecure = yes`");
  }
}

}  // namespace

Standing authorise(const Config& config, const Roster* roster, const std::string& claimed_name,
                   const Link& link) {
  const std::optional<Standing> by_records =
      roster != nullptr && link.fingerprint
          ? standing_by_records(config, *roster, claimed_name, *link.fingerprint)
          : std::nullopt;
  Standing standing =
      by_records.value_or(Standing{claimed_name, true, !config.read_only.contains(claimed_name),
                                   roster == nullptr || !roster->view().is_read_only()});
  if (link.dialled && standing.name != *link.dialled) {
    refuse_node(claimed_name, fmt::format("answered in place of '{}'", printable(*link.dialled)));
  }
  if (!by_records) require_a_line_for(config, claimed_name, link);
  return standing;
}

bool is_dismissed(const Roster& roster, const Fingerprint& peer) {
  return roster.view().expeller_of(peer) ||
         says_removed(roster.find(Record::Kind::pairing, roster.self(), peer));
}

}  // namespace trlmdb::replication
