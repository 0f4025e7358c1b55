#pragma once

#include <map>
#include <optional>
#include <set>

#include "replication/roster/record.hpp"

namespace trlmdb::replication {

using Records = std::map<std::string, Record>;  // By slot.

struct Member {
  Fingerprint fingerprint;
  std::string name;  // Unique on this node: where two share one, the later gets ~ and the start of its key.
  bool read_only = false;
  bool paired = false;
  bool introduced = false;  // It takes direct connections from members, and none has been ruled out.
  std::vector<Address> addresses{};
};

// Who the members are, as one node sees it. A pure function of the records.
//
// Trust runs outwards from this node: a member is a node that it is paired with, or that a member who may
// write says that it is paired with. So nobody can sign itself in. A removal by either side ends a pairing.
class Membership {
 public:
  static constexpr std::string_view own_name = "this node";

  Membership() = default;
  // No member gets one of the `taken_names`.
  Membership(const Records& records, const Fingerprint& self, std::set<std::string> taken_names);

  const std::map<Fingerprint, Member>& members() const { return members_; }  // This node is left out.
  const Member* find(const Fingerprint& fingerprint) const;
  const Member* find_by_name(std::string_view name) const;
  bool is_read_only() const { return read_only_; }

  // Whether some chain of pairings, ended or not, has ever led to it.
  bool knows(const Fingerprint& node) const { return known_.contains(node); }
  // The name of the node that expelled it, if any has.
  std::optional<std::string> expeller_of(const Fingerprint& node) const;

 private:
  void find_known(const Records& records, const Fingerprint& self);
  std::map<Fingerprint, bool> find_reachable(const Records& records, const Fingerprint& self) const;
  void name_members(const Records& records, const Fingerprint& self, std::set<std::string> taken_names);

  struct Expulsion {
    std::string by;
    std::set<Fingerprint> kept;
  };

  std::map<Fingerprint, std::string> known_;  // With a name for each.
  std::map<Fingerprint, Expulsion> expelled_;
  std::map<Fingerprint, Member> members_;
  bool read_only_ = false;
};

const Record* find_record(const Records& records, Record::Kind kind, const Fingerprint& signer,
                          const Fingerprint& subject);

// The signer's halves of the pairings that neither side has ended.
std::vector<const Record*> pairings_of(const Records& records, const Fingerprint& signer);

}  // namespace trlmdb::replication
