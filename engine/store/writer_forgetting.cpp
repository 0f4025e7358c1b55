// The writer's part in forgetting deletes safely. See engine/index/forgotten.hpp.
#include <fmt/format.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/store/writer.hpp"

namespace trlmdb {

Instant& Writer::seen_until(WriterId writer) {
  const auto [known, is_new] = seen_until_.try_emplace(writer);
  if (is_new) known->second = forgotten::seen_until(*this, writer);
  return known->second;
}

Instant Writer::deletes_forgotten_until() {
  if (!deletes_forgotten_until_) deletes_forgotten_until_ = forgotten::horizon(*this).deletes;
  return *deletes_forgotten_until_;
}

void Writer::place_in_order(Operation& op) {
  if (op.stamp.time <= seen_until(op.writer)) {
    // Other nodes may think that they have all of this writer's up to there, so it counts as another's.
    op.writer = WriterId{checksum(view(op.stamp.bytes()))};
  } else {
    op.extensions.in_order = op.stamp.time <= time().plus_ms(forgotten::greatest_disorder_ms);
  }
  if (op.kind != Kind::file || op.action != Action::put || deletes_forgotten_until() == Instant{}) return;
  Identity& identity = op.extensions.identity;
  if (identity.file == 0) identity.file = number_of(op.stamp);
  identity.deletes_seen = deletes_forgotten_until();
}

// In steps, so that few commits touch the row.
void Writer::note_seen(const Operation& op) {
  if (!op.extensions.in_order) return;
  Instant& seen = seen_until(op.writer);
  const Instant proved = op.stamp.time.plus_ms(-forgotten::greatest_disorder_ms);
  if (proved > seen.plus_ms(forgotten::greatest_disorder_ms))
    forgotten::raise_seen(*this, op.writer, seen = proved);
}

void Writer::note_own_work_as_seen() {
  Instant& seen = seen_until(author_.writer);
  forgotten::raise_seen(*this, author_.writer,
                        seen = std::max(seen, time().plus_ms(-forgotten::greatest_disorder_ms)));
}

void Writer::note_if_revenant(const Operation& version) {
  if (version.action == Action::put && version.stamp.time <= deletes_forgotten_until() &&
      forgotten::covers(*this, version))
    revenants_.push_back(version);
}

// The delete lies just above the put, so it wins over nothing else, and tells the node that still had it.
void Writer::bury(const OperationId& revenant) {
  const Path& path = revenant.path;
  const Standing standing = standing_of(path, revenant.kind);
  const auto put = history::read_version(*this, path, revenant.kind, revenant.stamp);
  const bool is_rival =
      revenant.kind == Kind::file && std::ranges::count(lineage::rivals(*this, path), revenant.stamp) > 0;
  if (!put || (standing.newest != put->stamp &&
               (!is_rival || lineage::agree(*this, path, standing.newest.value(), put->stamp))))
    return;
  Operation removal = author_.start(path, put->kind, Action::remove);
  removal.stamp = stamps_.just_above(put->stamp, false);
  removal.attributes = put->attributes;
  removal.attributes.xattrs.clear();
  if (put->kind == Kind::file) removal.parents = {put->stamp};
  place_in_order(removal);
  record_version(removal, {}, 0, standing, true);
  if (buried_++ == 0)
    trlmdb::log(Severity::warning,
                fmt::format("a peer still had {}, and perhaps more, that was deleted long ago. It is deleted "
                            "there too, and in the history until the next prune",
                            printable(path.text())));
}

void Writer::bury_revenants() {
  if (revenants_.empty() || author_.is_read_only_member) return;
  origin_ = Origin::anonymous;
  for (const OperationId& revenant : std::exchange(revenants_, {}))
    beneath_local(revenant.path, revenant.kind, [&] { bury(revenant); });
}

}  // namespace trlmdb
