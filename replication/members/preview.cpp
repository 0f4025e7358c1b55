#include "replication/members/preview.hpp"

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "replication/roster/record.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t files_message_size = size_t{32} << 10;

// With a hash of its path, a hash of its content, and its size.
void for_each_file(const Transaction& txn, const std::function<void(uint64_t, uint64_t, uint64_t)>& visit) {
  tree::walk(txn, {}, [&](const tree::Child& child) {
    if (child.entry.kind() != Kind::file || child.entry.local) return;
    const Content& content = child.entry.content;
    visit(checksum(child.path.text()), content.root ? checksum(view(content.root->hash)) : content.checksum,
          content.size);
  });
}

}  // namespace

std::string describe_for_joiner(const Transaction& txn, const std::vector<std::string>& members) {
  std::string messages;
  Encoder names;
  for (const std::string& name : members) names.string(name);
  append_message(messages, {kind::summary, names.bytes()});
  Encoder files;
  for_each_file(txn, [&](uint64_t path, uint64_t content, uint64_t size) {
    if (files.u64(path).u64(content).varint(size).bytes().size() < files_message_size) return;
    append_message(messages, {kind::files, std::exchange(files, {}).bytes()});
  });
  append_message(messages, {kind::files, files.bytes()});
  append_message(messages, {kind::listed});
  return messages;
}

PreviewReader::PreviewReader(const Transaction* own) {
  if (own == nullptr) return;
  for_each_file(*own, [&](uint64_t path, uint64_t content, uint64_t size) { own_[path] = {content, size}; });
  for (auto path = history::next_path(*own, {}, {}); path; path = history::next_path(*own, {}, *path)) {
    const auto newest = history::before(*own, *path, Kind::file);
    if (newest && !newest->stamp.is_put()) deleted_.insert(checksum(path->text()));
  }
}

std::optional<Preview> PreviewReader::on_message(const Message& message) {
  if (message.kind() == kind::summary) {
    for (Decoder in(message.field(1)); !in.done() && preview_.members.size() < 2 * max_members;) {
      preview_.members.emplace_back(in.string(2 * max_node_name_size));
    }
  } else if (message.kind() == kind::files) {
    for (Decoder in(message.field(1)); !in.done();) {
      const uint64_t path = in.u64();
      const auto own = own_.extract(path);
      const Own theirs{in.u64(), in.varint(max_file_size)};
      if (deleted_.contains(path)) {
        preview_.different++;
      } else if (!own) {
        preview_.only_there = {preview_.only_there.files + 1, preview_.only_there.bytes + theirs.size};
      } else {
        (own.mapped().content == theirs.content && own.mapped().size == theirs.size ? preview_.same
                                                                                    : preview_.different)++;
      }
    }
  } else if (message.kind() == kind::listed) {
    for (const auto& [path, own] : own_)
      preview_.only_here = {preview_.only_here.files + 1, preview_.only_here.bytes + own.size};
    return preview_;
  }
  return std::nullopt;
}

}  // namespace trlmdb::replication
