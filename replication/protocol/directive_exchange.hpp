#pragma once

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// Keeps a peer's rules and purge orders a superset of this node's. Each direction runs on its own, and needs
// nothing from earlier connections.
class DirectiveExchange {
 public:
  DirectiveExchange(Store& store, const Partner& partner) : store_(store), partner_(partner) {}

  bool on_message(const Message& message, std::string& out);  // False if it is of another kind.

  // Says whether the peer will hold all of this node's by the time it reads what is appended next.
  bool produce(std::string& out, size_t limit);

 private:
  void on_sum(uint64_t peers_sum, std::string& out) const;
  void on_ids(const Message& message);
  void on_directives(std::string_view bytes);

  Store& store_;
  const Partner& partner_;
  uint64_t announced_sum_ = 0;
  bool awaits_ids_ = false;
  std::vector<std::string> keys_to_send_;
};

}  // namespace trlmdb::replication
