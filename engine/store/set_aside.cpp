#include "engine/store/set_aside.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view aside_prefix = "set-aside-";
constexpr size_t sequence_digits = 16;

// The name says where the records begin that are not committed.
std::string aside_name(uint64_t first_sequence, uint64_t distinction) {
  return fmt::format("{}{:016x}-{:016x}", aside_prefix, first_sequence, distinction);
}

}  // namespace

void SetAside::keep(const journal::Frame& frame, std::string_view reason) {
  const std::string path = files_.path(aside_name(frame.sequence, checksum(frame.bytes())));
  replace_file(path, frame.bytes());
  log(Severity::error,
      fmt::format("a write cannot be committed ({}), and is set aside in {}. Run `trlmdb check --repair`",
                  reason, printable(path)));
  const std::lock_guard lock(mutex_);
  skipped_.insert(checksum(frame.bytes()));
}

bool SetAside::has(const journal::Frame& frame) const {
  const std::lock_guard lock(mutex_);
  return !skipped_.empty() && skipped_.contains(checksum(frame.bytes()));
}

void SetAside::keep_journal(uint64_t sequence, std::string_view reason) const {
  const std::string name = aside_name(sequence + 1, random_number());
  files_.rename("journal", name);
  log(Severity::error, fmt::format("the last writes do not fit: {}. They are set aside in {}, and come back "
                                   "after a prune or a compact has made room",
                                   reason, printable(files_.path(name))));
}

std::vector<std::string> SetAside::names() const {
  std::vector<std::string> found = files_.suffixes_from(aside_prefix);
  std::erase_if(found, [](const std::string& name) { return name.size() != aside_name(0, 0).size(); });
  return found;
}

void SetAside::read(const std::string& name,
                    const std::function<void(const std::vector<journal::Frame>&)>& visit) const {
  const auto file = files_.open_existing(name, O_RDONLY);
  if (!file) return;
  const std::string bytes = file->read_at(0, file->size());
  const uint64_t first = parse_number(name.substr(aside_prefix.size(), sequence_digits), 16).value_or(1);
  visit(journal::salvage(bytes, first - 1, secrets_.journal_salt));
}

std::set<Digest> SetAside::needed_blocks() const {
  std::set<Digest> needed;
  const auto note = [&](const journal::Payload& payload) {
    for (const Change& change : payload.changes) {
      if (change.op.content.root) needed.insert(change.op.content.root->hash);
    }
    for (const auto& [hash, encoded] : payload.blocks) {
      for (const BlockRef& child : BlockView(hash, encoded).children()) needed.insert(child.hash);
    }
  };
  for (const std::string& name : names()) {
    read(name, [&](const std::vector<journal::Frame>& frames) {
      for (const journal::Frame& frame : frames)
        is_sound([&] { note(journal::Payload::decode(frame.payload)); });
    });
  }
  return needed;
}

std::string SetAside::reject(const std::string& name) const {
  const std::string rejected = "rejected-" + name.substr(aside_prefix.size());
  files_.rename(name, rejected);
  return files_.path(rejected);
}

}  // namespace trlmdb
