#pragma once

#include "engine/reconcile/plan.hpp"
#include "engine/reconcile/replacements.hpp"

// The steps that settle concurrent work on files. Each does nothing where nothing is left to settle.
namespace trlmdb::reconcile {

class Files {
 public:
  using Revisit = std::function<void(const Path&)>;

  Files(Transaction& txn, Apply apply, Revisit revisit)
      : txn_(txn), apply_(std::move(apply)), revisit_(std::move(revisit)) {}

  // Sends each head after its file if that has been renamed, and merges those that stay.
  void settle(const Path& path);

  void move_all(const Path& from, const Path& to);

  // Gives all names of a file the same content and attributes.
  void level_links(uint64_t file);

 private:
  // Where a rename has led.
  struct Route {
    Path to;
    Replacements replacements{};
    // With any of those, the departure that it leaves names the same arrival, so that later edits find that.
    std::optional<Extensions::Counterpart> first_step{};
  };

  bool follow_name(const Path& path, const Side& head);
  bool follow_departure(const Path& path, const Sides& heads, const Side& departure);
  bool is_undone(const Path& path, const Side& departure, const Path& destination) const;
  std::optional<Route> route_of(const Path& path, const Side& departure) const;
  bool move(const Path& from, std::optional<uint64_t> name, const Route& route);
  enum class Write { if_changed, always };
  void plan_at(Plan& plan, const Path& path, Sides sides, Write when);

  Transaction& txn_;
  const Apply apply_;
  const Revisit revisit_;
};

}  // namespace trlmdb::reconcile
