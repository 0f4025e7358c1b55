#include "tests/support/stores.hpp"

#include <fmt/core.h>

#include <set>

#include "engine/base/text.hpp"
#include "engine/content/block_builder.hpp"
#include "engine/content/blocks.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/live_values.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb::test {
namespace {

uint64_t content_checksum(const Transaction& txn, const Stamp& stamp, const Content& content) {
  std::string scratch;
  return checksum(values::load(txn, stamp, content, scratch));
}

std::string joined(const std::set<std::string>& lines) {
  std::string text;
  for (const std::string& line : lines) text += line + '\n';
  return text;
}

}  // namespace

Key key_at(std::string_view path) {
  return Path::parse(path).key();
}

void put(Writer& writer, std::string_view path, std::string_view value) {
  if (value.size() <= max_small_size) return writer.put(key_at(path), value);
  BlockBuilder builder([&](const Block& block) { blocks::add(writer, block.ref.hash, block.encoded); });
  builder.add_bytes(value);
  writer.put(key_at(path), Content::in_blocks(builder.finish()), {});
}

void put(Store& store, std::string_view path, std::string_view value) {
  Writer writer = store.write();
  put(writer, path, value);
  writer.commit();
}

void remove(Store& store, std::string_view path) {
  Writer writer = store.write();
  BOOST_REQUIRE(writer.remove(key_at(path)));
  writer.commit();
}

std::optional<std::string> get(const Store& store, std::string_view path) {
  const Key key = key_at(path);
  const Transaction txn = store.read();
  std::string scratch;
  const auto value = values::get(txn, key.table(), key.key(), scratch);
  return value ? std::optional<std::string>(*value) : std::nullopt;
}

std::vector<std::string> versions(const Store& store, std::string_view text) {
  const Path path = Path::parse(text);
  const Transaction txn = store.read();
  std::vector<std::string> all;
  std::string scratch;
  for (auto item = history::after(txn, path, Kind::file); item;
       item = history::after(txn, path, Kind::file, item->stamp)) {
    all.emplace_back(item->stamp.is_put() ? values::load(txn, item->stamp,
                                                         history::entry_of(txn, path, *item).content, scratch)
                                          : "-");
  }
  return all;
}

std::vector<Change> changes_in(const Store& store) {
  const Transaction txn = store.read();
  std::vector<Change> changes;
  arrivals::scan(txn, {}, [&](const Arrival& arrival) {
    if (arrival.operation().extensions.local) return true;
    Change& change = changes.emplace_back(Change{arrival.operation(), {}});
    if (!change.op.content.root) change.value = values::whole(txn, change.op.stamp, change.op.content);
    lineage::bridge_pruned_parents(txn, change.op);
    history::attach_gaps(txn, change.op);
    return true;
  });
  return changes;
}

void pour(const Store& from, Store& into) {
  const Transaction source = from.read();
  Writer writer = into.write();
  for (const Change& change : changes_in(from)) {
    if (change.op.content.root) blocks::copy_tree(source, writer, *change.op.content.root);
    writer.apply(change.op, change.value);
  }
  writer.commit();
}

std::string describe_tree(const Store& store) {
  const Transaction txn = store.read();
  std::set<std::string> lines;
  tree::walk(txn, {}, [&](const tree::Child& child) {
    const Entry& entry = child.entry;
    Encoder attributes;
    if (entry.stamp != Stamp{}) entry.attributes.encode(attributes);
    lines.insert(fmt::format("{} {} {} {:x}", printable(child.path.text()), entry.stamp.name(),
                             to_hex(attributes.bytes()), content_checksum(txn, entry.stamp, entry.content)));
  });
  lineage::for_each_conflict(
      txn, [&](const Path& path) { lines.insert("conflict at " + printable(path.text())); });
  return joined(lines);
}

std::string describe_history(const Store& store) {
  const Transaction txn = store.read();
  std::set<std::string> lines;
  arrivals::scan(txn, {}, [&](const Arrival& arrival) {
    const Operation op = arrival.operation();
    if (op.extensions.local) return true;
    lines.insert(fmt::format("{} {} {:x}", printable(op.path.text()), op.stamp.name(),
                             content_checksum(txn, op.stamp, op.content)));
    return true;
  });
  return joined(lines);
}

std::string problems(const Store& store) {
  std::string text;
  const auto note = [&](const Problem& problem) {
    text +=
        (problem.version ? printable(problem.version->path.text()) + ": " : "") + problem.description + '\n';
  };
  const Transaction txn = store.read();
  check_content(txn, note);
  check_indexes(txn, note);
  return text;
}

}  // namespace trlmdb::test
