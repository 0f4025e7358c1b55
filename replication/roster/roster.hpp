#pragma once

#include <functional>
#include <unordered_map>

#include "engine/store/store.hpp"
#include "replication/roster/membership.hpp"

namespace trlmdb::replication {

// One node's cluster records: kept in its store, added to by its commands and by its peers.
// Several processes may each have one; a change first takes in what the others have stored.
class Roster {
 public:
  Roster(Store& store, SigningKey key, const Config& config);

  const Fingerprint& self() const { return key_.fingerprint(); }
  const Membership& view() const { return view_; }
  uint64_t version() const { return version_; }  // Changes whenever the view may have.
  const Record* find(Record::Kind kind, const Fingerprint& signer, const Fingerprint& subject) const {
    return find_record(records_, kind, signer, subject);
  }

  // Takes a `trust` line that has appeared since the last call for a pairing, and one that has gone for
  // a removal. A line that has stayed says nothing, so an old configuration in a restored store undoes none.
  // Nor does one that is lacking from another configuration: one with no name, or with another name and no
  // line in common.
  void follow(const Config& config);
  void note_new_configuration();  // It is another, whatever its name.

  void pair(const Fingerprint& peer, const std::string& name, Tie tie, std::vector<Address> addresses = {});
  void unpair(const Fingerprint& peer);
  // Returns the names of the members that were paired with it.
  std::vector<std::string> expel(const Fingerprint& node, const std::string& name);
  // Does nothing if this node's profile says so already.
  void describe(const std::string& name, bool introductions, const std::vector<Address>& addresses);

  // Records, each as a `str`. Only a member who may write is trusted to pass on those of strangers.
  enum class From { writer, anyone };
  void take(std::string_view encoded, From from);

  // What a peer that may lack records needs to see why it is a member to this node, or no longer one.
  std::string proof_for(const Fingerprint& peer) const;

  // The ids of the records that members get, in the order in which they came. It only grows.
  const std::vector<uint64_t>& published() const { return published_; }
  const Record* find_published(uint64_t id) const;  // Null once it has been replaced.
  uint64_t digest() const { return digest_; }       // Of those that have not.

 private:
  void load(const Transaction& txn);
  bool merge(Record record);
  void add_own(Record record);
  void add_pairing(const Fingerprint& peer, const std::string& name, Tie tie, std::vector<Address> addresses);
  void add_removal(const Fingerprint& peer);
  bool is_credible(const Record& record) const;
  void change(const std::function<void(Writer&)>& work);
  void refresh();

  Store& store_;
  const SigningKey key_;
  std::set<std::string> taken_names_;
  Records records_;
  std::set<std::string> unsaved_;  // Slots.
  Membership view_;
  uint64_t version_ = 0;
  std::vector<uint64_t> published_;
  std::unordered_map<uint64_t, std::string> published_slots_;
  uint64_t digest_ = 0;
};

}  // namespace trlmdb::replication
