#include "mount-tools/actions/absent_content.hpp"

#include "engine/content/block_reader.hpp"
#include "engine/content/chunks.hpp"
#include "engine/content/values.hpp"
#include "mount-tools/daemon/node_service.hpp"

namespace trlmdb::tools {
namespace {

constexpr uint64_t size_of_a_part = uint64_t{1} << 20;
constexpr uint64_t size_of_a_stride = 8 * size_of_a_part;
constexpr int max_fetches_of_one_content = 3;

}  // namespace

AbsentContent::AbsentContent(Store& store)
    : store_(store), supplier_(store, ask_peers_through_daemon(store)) {}

void AbsentContent::prefetch(const BlockRef& root, uint64_t offset) {
  if (offset % size_of_a_stride == 0 && supplier_.drops_content())
    supplier_.prefetch(chunks::within(store_.read(), root, {offset, 3 * size_of_a_stride}));
}

void AbsentContent::fetch_part(const BlockRef& root, uint64_t offset) {
  const std::vector<Digest> needed = chunks::within(store_.read(), root, {offset, size_of_a_part});
  pins_.clear();
  for (const Digest& chunk : needed) pins_.push_back(store_.locks().pin(chunk));
  const std::vector<Digest> absent = chunks::absent_of(store_.read(), needed);
  supplier_.fetch(absent, {});
}

void AbsentContent::stream(const Stamp& stamp, const Content& content,
                           const std::function<void(std::string_view)>& visit, uint64_t limit) {
  const Locks::Pin pin = store_.locks().pin(stamp, content);
  const uint64_t size = std::min(content.size, limit);
  std::string part;
  for (uint64_t offset = 0; offset < size; offset += part.size()) {
    part.resize(std::min(size_of_a_part, size - offset));
    if (content.root) {
      while (!while_content_is_here([&] { BlockReader(store_.read(), *content.root).read(offset, part); }))
        fetch_part(*content.root, offset);
      if (size > size_of_a_stride) prefetch(*content.root, offset);
    } else if (const Transaction txn = store_.read(); offset == 0) {
      values::whole(txn, stamp, content).copy(part.data(), part.size());
    } else {
      // The first part has verified it, and only small values are packed.
      static_assert(max_small_size <= size_of_a_part);
      txn.row(Table::time_to_data, view(stamp.bytes())).value().copy(part.data(), part.size(), offset);
    }
    visit(part);
  }
}

void AbsentContent::fetch(const BlockRef& root, const std::function<void(uint64_t)>& on_part) {
  const Locks::Pin pin = store_.locks().pin(root.hash);
  if (!store_.read().find_block(root.hash)) return;
  for (uint64_t offset = 0; offset < root.size; offset += size_of_a_part) {
    prefetch(root, offset);
    fetch_part(root, offset);
    on_part(std::min(size_of_a_part, root.size - offset));
  }
}

void AbsentContent::supply(const std::function<void()>& work) {
  for (std::map<Digest, int> fetches;;) {
    try {
      return work();
    } catch (const Absent& absent) {
      if (!absent.root) throw;
      if (++fetches[absent.root->hash] > max_fetches_of_one_content)
        throw Error(ENOSPC, "that needs more content at once than cache_size lets this node hold");
      fetch(*absent.root);
    }
  }
}

}  // namespace trlmdb::tools
