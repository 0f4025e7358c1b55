#include "engine/reconcile/plan.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/readers.hpp"

namespace trlmdb::reconcile {

bool can_hold(const Path& path, Kind kind) {
  try {
    Path::parse(path.text()).check_as(kind);
    return true;
  } catch (const Error&) {
    return false;
  }
}

void Plan::follow(const Side& side) {
  floor_ = std::max({floor_, side.entry.amended.time, side.edited()});
  for (const Instant& time : side.identity().set) floor_ = std::max(floor_, time);
}

void Plan::add(const Path& path, const Side& side) {
  const Entry& entry = side.entry;
  Step step;
  Operation& op = step.op;
  op.path = path;
  op.kind = entry.kind();
  op.action = side.is_put() ? Action::put : Action::remove;
  op.node = entry.node;
  op.attributes = entry.attributes;
  op.content = side.is_put() ? entry.content : Content::whole({});
  op.extensions.identity = entry.identity;
  op.extensions.rename = side.rename;
  op.extensions.local = entry.local;
  op.extensions.fleeting = entry.fleeting;
  op.extensions.merged = side.is_line_merge;
  if (!side.is_put()) op.attributes.xattrs.clear();
  if (op.kind == Kind::file) op.parents = side.heads;
  std::ranges::sort(op.parents);
  if (!op.content.root && op.content.size > 0) {
    std::string scratch;
    step.value =
        side.value ? std::string_view(*side.value) : values::load(txn_, entry.stamp, entry.content, scratch);
  }
  const Stamp newest = history::before(txn_, path, op.kind).value_or(history::Item{}).stamp;
  follow(side);
  floor_ = std::max(floor_, newest.time);
  if (newest.is_put() != side.is_put()) op.linked = floor_;
  if (newest.is_put() && side.is_put()) op.extensions.rename.reset();  // To this path it is an edit.
  steps_.push_back(std::move(step));
}

void Plan::add_loser(const Path& path, const Side& side) {
  add(path, side);
  if (!side.is_put() || !side.rename) return;
  if (const auto source = history::read_version(txn_, side.rename->path, Kind::file, side.rename->stamp))
    steps_.back().gates = readers::for_peer(txn_, *source).search;
}

void Plan::write(const Apply& apply) {
  if (floor_.ticks > UINT64_MAX - steps_.size()) return;  // No stamp is left above it.
  Encoder all;
  for (const Step& step : steps_) step.op.encode(all);
  const Digest hash = digest('r', all.u64(floor_.ticks).bytes());
  Decoder bits(view(hash));
  const uint32_t environment = bits.u32();
  const uint64_t counter = bits.u32() & ~1U;
  // A mark stands for all of a writer's earlier versions, and these follow no order.
  const WriterId writer{bits.u64()};
  for (auto step = steps_.begin(); step != steps_.end(); ++step) {
    Operation& op = step->op;
    op.stamp = {floor_ = floor_.next(), environment, counter + (op.action == Action::put ? 1 : 0)};
    op.writer = writer;
    auto& rename = op.extensions.rename;
    const bool is_open = rename && rename->stamp == Stamp{};
    for (auto earlier = steps_.begin(); op.action == Action::remove && earlier != step; ++earlier) {
      if (is_open && rename->path == earlier->op.path) rename->stamp = earlier->op.stamp;
    }
    if (!step->gates.empty()) {
      Readers& allowed = op.extensions.readers.emplace(readers::now(txn_, op.path));
      for (const Gate& gate : step->gates) allowed.require(gate);
    }
    apply(op, step->value);
  }
}

}  // namespace trlmdb::reconcile
