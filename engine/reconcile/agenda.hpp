#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "engine/model/entry.hpp"
#include "engine/model/position.hpp"
#include "engine/storage/transaction.hpp"

// Reconciling is ordinary writing. Where a transaction's operations meet concurrent ones, the same commit
// adds versions that descend from both. So the store stays last-writer-wins, and history shows what happened.
namespace trlmdb::reconcile {

// What one write transaction has to look at before it commits. Most operations add nothing to it.
class Agenda {
 public:
  // After the operation has been applied. `before` is what was live at its path.
  void note(const Transaction& txn, const Operation& op, Position position,
            const std::optional<Entry>& before);

  bool empty() const { return suspects_.empty() && displaced_.empty() && strays_.empty(); }

  // `apply` must take an operation in, and note() it.
  void settle(Transaction& txn, const std::function<void(const Operation&, std::string_view value)>& apply);

 private:
  class Sitting;

  // Attributes that were set on a version which is not the live one.
  struct Stray {
    Path path;
    Entry entry;
    uint8_t fields = Attributes::all_fields;
  };

  bool is_in_vacated_folder(const Transaction& txn, const Path& path);

  std::vector<Position> suspects_;
  std::vector<std::pair<Path, Stamp>> displaced_;  // Puts of folders.
  std::vector<Stray> strays_;
  std::optional<std::string> sound_folder_;  // The last that was found not to be vacated.
};

}  // namespace trlmdb::reconcile
