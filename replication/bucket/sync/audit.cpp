#include "replication/bucket/sync/audit.hpp"

#include <algorithm>

#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t max_suspects = 4;

}  // namespace

std::optional<std::string> find_loss(const Context& context, const std::string& in_folder,
                                     const std::string& after, const Page& page) {
  std::vector<Listed> suspects;
  const auto expect = [&](const std::string& name, uint64_t size) {
    if (page.has_more && name > page.objects.back().name) return false;
    const auto listed = std::ranges::lower_bound(page.objects, name, {}, &Listed::name);
    if (name > after && (listed == page.objects.end() || listed->name != name || listed->size != size))
      suspects.push_back({name, size});
    return suspects.size() < max_suspects;
  };
  {
    const Transaction txn = context.store.read();
    const Epoch epoch = catalog::standing(txn).epoch;
    if (in_folder == folder::log) {
      catalog::for_each_segment(txn,
                                std::max(SegmentId::parse(after).value_or(SegmentId{}), SegmentId{epoch}),
                                [&](const SegmentId& id, uint64_t size) { return expect(id.name(), size); });
    } else {
      catalog::for_each_pack(txn, PackId::parse(after).value_or(PackId{}),
                             [&](const catalog::KnownPack& pack) {
                               return pack.used_in != epoch || expect(pack.id.name(), pack.size);
                             });
    }
  }
  // Some stores list a new object only after a while.
  Faults faults;
  for (const Listed& suspect : suspects) {
    attempt_reading(suspect.name, faults, [&] {
      const auto pack = PackId::parse(suspect.name);
      if (!pack) return void(context.vault.read(suspect.name));
      if (context.vault.read_range(*pack, {suspect.size - 1, 2}).size() != 1)
        throw_damaged(suspect.name, Harm::changed);
    });
    if (!faults.empty()) return faults.begin()->second;
  }
  return std::nullopt;
}

void Audit::restart() {
  stage_ = Stage::mark;
  after_.clear();
}

std::optional<std::string> Audit::step() {
  if (stage_ == Stage::done) return std::nullopt;
  if (stage_ == Stage::mark) {
    Faults faults;
    attempt_reading(context_.vault.mark_name(), faults, [&] { context_.vault.verify_mark(); });
    stage_ = Stage::log;
    after_ = SegmentId{catalog::standing(context_.store.read()).epoch}.name();
    return faults.empty() ? std::nullopt : std::optional(faults.begin()->second);
  }
  const std::string& in_folder = stage_ == Stage::log ? folder::log : folder::packs;
  const Page page = context_.vault.list_page(in_folder, after_);
  auto loss = find_loss(context_, in_folder, after_, page);
  after_ = page.has_more ? page.objects.back().name : "";
  if (!page.has_more) stage_ = stage_ == Stage::log ? Stage::packs : Stage::done;
  return loss;
}

}  // namespace trlmdb::replication::bucket
