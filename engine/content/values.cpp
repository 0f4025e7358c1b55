#include "engine/content/values.hpp"

#include "engine/content/block_reader.hpp"
#include "engine/content/packs.hpp"

namespace trlmdb::values {
namespace {

constexpr size_t step_size = size_t{1} << 20;

// Visits the first `size` bytes, a step at a time, until `visit` returns false.
bool visit_start(const Version& version, uint64_t size, const std::function<bool(std::string_view)>& visit) {
  std::string part;
  if (!version.content.root)
    return visit(load(version.txn, version.stamp, version.content, part).substr(0, size));
  BlockReader reader(version.txn, *version.content.root);
  for (uint64_t offset = 0; offset < size; offset += part.size()) {
    part.resize(std::min<uint64_t>(step_size, size - offset));
    reader.read(offset, part);
    if (!visit(part)) return false;
  }
  return true;
}

bool compare_start(const Version& longer, const Version& start) {
  const uint64_t size = start.content.size;
  if (longer.content.size < size) return false;
  if (longer.content.root && start.content.root) {
    BlockReader other(start.txn, *start.content.root);
    return BlockReader(longer.txn, *longer.content.root).same_prefix(other, size);
  }
  const Version& in_memory = start.content.root ? longer : start;
  std::string scratch;
  std::string_view expected = load(in_memory.txn, in_memory.stamp, in_memory.content, scratch);
  return visit_start(start.content.root ? start : longer, size, [&](std::string_view part) {
    const bool same = expected.starts_with(part);
    expected.remove_prefix(part.size());
    return same;
  });
}

}  // namespace

std::string_view whole(const Transaction& txn, const Stamp& stamp, const Content& content) {
  std::string scratch;
  const std::string_view value = load(txn, stamp, {content.size, content.checksum}, scratch);
  return scratch.empty() ? value : txn.keep(std::move(scratch));
}

std::string_view load(const Transaction& txn, const Stamp& stamp, const Content& content,
                      std::string& scratch) {
  if (content.size == 0) return "";
  if (!content.root) {
    const auto row = txn.row(Table::time_to_data, view(stamp.bytes()));
    const std::string_view value = row ? *row : std::string_view(scratch = packs::read(txn, stamp));
    if (!content.matches(value)) throw Error(EBADMSG, "the value of version " + stamp.name() + " is damaged");
    return value;
  }
  if (content.size > max_value_size) throw Error(EFBIG, "the value is larger than 1 GiB");
  scratch.resize(content.size);
  BlockReader(txn, *content.root).read(0, scratch);
  return scratch;
}

void stream(const Transaction& txn, const Stamp& stamp, const Content& content,
            const std::function<void(std::string_view)>& consume) {
  visit_start({txn, stamp, content}, content.size, [&](std::string_view part) {
    consume(part);
    return true;
  });
}

bool starts_with(const Version& longer, const Version& start) {
  bool same = false;
  while_content_is_here([&] { same = compare_start(longer, start); });
  return same;
}

bool equal(const Version& left, const Version& right) {
  if (left.content.size != right.content.size) return false;
  if (left.content.root && left.content == right.content) return true;
  if (!left.content.root && !right.content.root && left.content != right.content) return false;
  return starts_with(left, right);
}

}  // namespace trlmdb::values
