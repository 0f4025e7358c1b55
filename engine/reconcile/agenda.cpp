#include "engine/reconcile/agenda.hpp"

#include <map>
#include <set>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/index/arrivals.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"
#include "engine/reconcile/folders.hpp"

namespace trlmdb::reconcile {
namespace {

// For each name. No honest history needs as many. What is left then stays where it is.
constexpr size_t max_visits = 64;

bool has_set_later(const Identity& one, const Identity& other) {
  return !std::ranges::equal(one.set, other.set, std::less_equal{});
}

}  // namespace

// One run through the agenda. Folders go first, since they decide where files belong.
class Agenda::Sitting {
 public:
  Sitting(Agenda& agenda, Transaction& txn, const Apply& apply)
      : agenda_(agenda),
        txn_(txn),
        apply_(apply),
        files_(txn, apply, [this](const Path& path) { revisit(path, Kind::file); }),
        folders_(txn, files_, apply, [this](const Path& path) { revisit(path, Kind::folder); }) {}

  void run() {
    for (size_t round = 0; round < max_visits && visits_left_ > 0 && !agenda_.empty(); round++) {
      const std::vector<Position> suspects = std::exchange(agenda_.suspects_, {});
      for (const auto& [path, stamp] : std::exchange(agenda_.displaced_, {})) {
        attempt(path, [&, &path = path, &stamp = stamp] { folders_.weigh_displaced(path, stamp); });
      }
      for (const Kind kind : {Kind::folder, Kind::file}) {
        for (const Position position : suspects) {
          const OperationId id = arrivals::find(txn_, position).value().id();
          if (id.kind == kind) settle(id.path, kind);
          if (id.kind != kind && kind == Kind::folder) check_folder_of(id.path);
          drain(Kind::folder);
        }
      }
      while (!due_[0].empty() || !due_[1].empty()) {
        drain(Kind::folder);
        drain(Kind::file);
      }
      for (const Stray& stray : std::exchange(agenda_.strays_, {}))
        attempt(stray.path, [&] { take_in(stray); });
      for (const auto& [file, path] : std::exchange(linked_, {}))
        attempt(path, [&, file = file] { files_.level_links(file); });
    }
  }

 private:
  std::set<Path>& due(Kind kind) { return due_.at(kind == Kind::folder ? 0 : 1); }

  void revisit(const Path& path, Kind kind) {
    if (visits_left_ == 0) return;
    if (--visits_left_ == 0)
      log(Severity::error,
          "concurrent renames around " + printable(path.text()) + " could not all be merged");
    due(kind).insert(path);
  }

  void drain(Kind kind) {
    while (!due(kind).empty()) settle(due(kind).extract(due(kind).begin()).value(), kind);
  }

  // Damage to one file must not stop the commit.
  static void attempt(const Path& path, const std::function<void()>& work) {
    if (!is_sound(work))
      log(Severity::error,
          printable(path.text()) + " is damaged, so concurrent changes to it were not merged");
  }

  void check_folder_of(const Path& file) {
    attempt(file, [&] {
      if (agenda_.is_in_vacated_folder(txn_, file) && tree::find(txn_, file, Kind::file))
        due(Kind::folder).insert(file.parent());
    });
  }

  void settle(const Path& path, Kind kind) {
    attempt(path, [&] {
      if (kind == Kind::folder) return folders_.settle(path);
      files_.settle(path);
      folders_.send_to_own_folder(path, kind);
      const auto live = tree::find(txn_, path, kind);
      if (live && live->identity.linked) linked_.emplace(live->identity.file, path);
    });
  }

  void take_in(const Stray& stray) {
    const uint64_t name = stray.entry.identity.name;
    const Kind kind = stray.entry.kind();
    const Path path = renames::follow(txn_, name, kind, stray.path).value_or(stray.path);
    Sides heads = heads_at(txn_, path, kind);
    // A folder that comes back has the attributes of its delete.
    if (heads.empty() || heads.front().is_departure() || (kind == Kind::file && !heads.front().is_put()))
      return;
    Side& live = heads.front();
    if (live.identity().name != name && live.identity().file != stray.entry.identity.file) return;
    Entry offered = live.entry;
    for (size_t aspect = 0; aspect < Identity::aspect_count; aspect++) {
      const Instant time = stray.entry.identity.set.at(aspect);
      if (time <= live.identity().set.at(aspect) || (aspect == Identity::times && time <= live.edited()))
        continue;
      offered.attributes.assign(stray.entry.attributes, Identity::fields_of(aspect) & stray.fields);
      offered.identity.set.at(aspect) = time;
    }
    if (offered.attributes == live.entry.attributes) return;
    live.entry = std::move(offered);
    Plan plan(txn_);
    plan.add(path, live);
    plan.write(apply_);
  }

  Agenda& agenda_;
  Transaction& txn_;
  const Apply& apply_;
  Files files_;
  Folders folders_;
  std::array<std::set<Path>, 2> due_;
  uint64_t visits_left_ =
      max_visits * (txn_.ledger().live_files + txn_.ledger().live_folders + agenda_.suspects_.size() + 8);
  std::map<uint64_t, Path> linked_;
};

bool Agenda::is_in_vacated_folder(const Transaction& txn, const Path& path) {
  if (sound_folder_ == path.parent_text()) return false;
  if (vacated_around(txn, path.parent())) return true;
  // One that is not there may be vacated when the next put brings it back.
  if (tree::find(txn, path.parent(), Kind::folder)) sound_folder_ = path.parent_text();
  return false;
}

void Agenda::note(const Transaction& txn, const Operation& op, Position position,
                  const std::optional<Entry>& before) {
  const Identity& identity = op.extensions.identity;
  if (op.kind == Kind::folder) sound_folder_.reset();
  if (identity.is_plain()) return;
  const bool was_live = before && !before->implicit;
  const auto has_rivals = [&] { return op.kind == Kind::file && !lineage::rivals(txn, op.path).empty(); };
  if (!op.is_version()) {
    if (!was_live || before->stamp != op.target) {
      Stray& stray = strays_.emplace_back(Stray{op.path, Entry::of(op), op.fields});
      stray.entry.identity.note_set(op.fields, op.stamp.time);
    }
    if (was_live && (before->identity.linked || has_rivals())) suspects_.push_back(position);
    return;
  }
  const bool displaces = was_live && before->stamp < op.stamp;
  if (displaces && has_set_later(before->identity, identity)) {
    strays_.emplace_back(Stray{op.path, *before}).entry.identity = before->known();
  }
  if (op.kind == Kind::folder) {
    if (displaces) displaced_.emplace_back(op.path, before->stamp);
    if (op.action == Action::put && !displaces) displaced_.emplace_back(op.path, op.stamp);
  }
  if (op.kind == Kind::folder || identity.moved || identity.linked || has_rivals() ||
      is_in_vacated_folder(txn, op.path) || folder_moved_from_under(txn, op.path, identity)) {
    suspects_.push_back(position);
  }
}

void Agenda::settle(Transaction& txn, const Apply& apply) {
  Sitting(*this, txn, apply).run();
  *this = {};
}

}  // namespace trlmdb::reconcile
