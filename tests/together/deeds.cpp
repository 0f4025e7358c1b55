#include "tests/together/deeds.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>

#include "engine/content/blocks.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/tree.hpp"
#include "fs/filesystem.hpp"

namespace trlmdb::test {
namespace {

using Verb = Deed::Verb;

mode_t mode_in(const Deed& deed) {
  return deed.argument.empty() ? 0755 : static_cast<mode_t>(std::stoul(deed.argument, nullptr, 8));
}

// Makes the requests that a kernel would, checks included.
class Kernel {
 public:
  explicit Kernel(Store& store) : journaled_(store, store.try_own_journal()) {}

  void perform(const Deed& deed) {
    const Path path = Path::parse(deed.path);
    const fs::NodeId folder = find(path.parent()).id;
    switch (deed.verb) {
      case Verb::write: return save(path, O_TRUNC, deed.argument);
      case Verb::resave: return save(path, O_TRUNC, read(path));
      case Verb::append: return save(path, O_APPEND, deed.argument);
      case Verb::save_by_rename:
        save(Path::parse(deed.path + ".new"), O_TRUNC, deed.argument, find(path).status.st_mode);
        return mount_.rename(folder, std::string(path.name()) + ".new", folder, path.name(), 0);
      case Verb::chmod: return void(mount_.set_attributes(find(path).id, {.mode = mode_in(deed)}));
      case Verb::remove: return mount_.remove(folder, path.name(), Kind::file);
      case Verb::mkdir: return void(mount_.make(folder, path.name(), {S_IFDIR | mode_in(deed)}, {}));
      case Verb::rmdir: return mount_.remove(folder, path.name(), Kind::folder);
      case Verb::rename:
      case Verb::link: break;
    }
    const Path to = Path::parse(deed.argument);
    const fs::NodeInfo source = find(path);
    if (deed.verb == Verb::rename)
      return mount_.rename(folder, path.name(), find(to.parent()).id, to.name(), 0);
    if (S_ISDIR(source.status.st_mode)) throw Error(EPERM, "it is a folder");
    mount_.link(source.id, find(to.parent()).id, to.name());
  }

 private:
  fs::NodeInfo find(const Path& path) {
    if (path.is_root()) return mount_.get_attributes(fs::NodeId::root);
    const fs::NodeInfo folder = find(path.parent());
    const fs::NodeInfo found =
        S_ISDIR(folder.status.st_mode) ? mount_.lookup(folder.id, path.name(), {}) : fs::NodeInfo{};
    if (found.id == fs::NodeId::none) throw Error(ENOENT, "it is not there");
    return found;
  }

  std::string read(const Path& path) {
    const fs::NodeInfo file = find(path);
    std::string bytes(static_cast<size_t>(file.status.st_size), '\0');
    const fs::HandleId handle = mount_.open(file.id, O_RDONLY, {}).handle;
    mount_.read(handle, 0, bytes);
    mount_.release(handle);
    return bytes;
  }

  void save(const Path& path, int flag, std::string_view bytes, mode_t mode = S_IFREG | 0644) {
    const fs::NodeInfo folder = find(path.parent());
    if (!S_ISDIR(folder.status.st_mode)) throw Error(ENOTDIR, "it is no folder");
    const fs::NodeInfo file = mount_.lookup(folder.id, path.name(), {});
    if (S_ISDIR(file.status.st_mode) || S_ISDIR(mode)) throw Error(EISDIR, "it is a folder");
    const fs::HandleId handle =
        file.id != fs::NodeId::none
            ? mount_.open(file.id, O_WRONLY | flag, {}).handle
            : mount_.create(folder.id, path.name(), mode, O_WRONLY | O_CREAT | flag, {}).second.handle;
    mount_.write(handle, 0, bytes, flag == O_APPEND);
    mount_.flush(handle);
    mount_.release(handle);
  }

  JournaledStore journaled_;
  fs::Filesystem mount_{journaled_, {}};
};

bool write_plainly(const std::string& path, int flag, std::string_view bytes, mode_t mode = 0644) {
  const int file = ::open(path.c_str(), O_WRONLY | O_CREAT | flag, mode);
  return file >= 0 && ::write(file, bytes.data(), bytes.size()) >= 0 && ::close(file) == 0;
}

void add_found(Snapshot& all, std::map<std::string, uint64_t>& inodes, const std::string& path,
               uint64_t inode, Found found) {
  inodes[path] = inode;
  all[path] = std::move(found);
}

Snapshot with_first_names(Snapshot all, const std::map<std::string, uint64_t>& inodes) {
  std::map<uint64_t, std::string> first_names;
  for (auto& [path, found] : all) found.first_name = first_names.emplace(inodes.at(path), path).first->second;
  return all;
}

std::string content_of(const Transaction& txn, const Entry& entry) {
  std::string scratch;
  return std::string(values::load(txn, entry.stamp, entry.content, scratch));
}

}  // namespace

std::string Deed::text() const {
  static constexpr std::array verbs{"write",  "resave", "append", "save_by_rename", "chmod",
                                    "remove", "mkdir",  "rmdir",  "rename",         "link"};
  return fmt::format("{} {} {}", verbs.at(static_cast<size_t>(verb)), path, argument.substr(0, 40));
}

bool perform(Store& store, const Deed& deed) {
  const int code = failure_of([&] { Kernel(store).perform(deed); }).code();
  BOOST_REQUIRE_MESSAGE(code != EIO && code != EBADMSG && code != ESTALE, deed.text()
                                                                              << " fails with " << code);
  return code == 0;
}

bool perform(const std::string& plain_folder, const Deed& deed) {
  const std::string path = plain_folder + '/' + deed.path;
  const std::string other = plain_folder + '/' + deed.argument;
  struct stat status {};
  const bool is_file = ::stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode);
  ::umask(0);
  switch (deed.verb) {
    case Verb::write: return write_plainly(path, O_TRUNC, deed.argument);
    case Verb::resave: return is_file;
    case Verb::append: return write_plainly(path, O_APPEND, deed.argument);
    case Verb::save_by_rename:
      return is_file && write_plainly(path + ".new", O_TRUNC, deed.argument, status.st_mode) &&
             ::rename((path + ".new").c_str(), path.c_str()) == 0;
    case Verb::chmod: return ::chmod(path.c_str(), mode_in(deed)) == 0;
    case Verb::remove: return ::unlink(path.c_str()) == 0;
    case Verb::mkdir: return ::mkdir(path.c_str(), mode_in(deed)) == 0;
    case Verb::rmdir: return ::rmdir(path.c_str()) == 0;
    case Verb::rename: return ::rename(path.c_str(), other.c_str()) == 0;
    case Verb::link: return ::link(path.c_str(), other.c_str()) == 0;
  }
  return false;
}

Snapshot snapshot(const Store& store) {
  Snapshot all;
  std::map<std::string, uint64_t> inodes;
  const Transaction txn = store.read();
  tree::walk(txn, {}, [&](const tree::Child& child) {
    const bool clashes = child.entry.kind() == Kind::file && tree::find(txn, child.path, Kind::folder);
    add_found(all, inodes, child.path.text() + (clashes ? " (file)" : ""), child.entry.inode,
              {child.entry.attributes.mode, content_of(txn, child.entry), {}});
  });
  return with_first_names(std::move(all), inodes);
}

Snapshot snapshot(const std::string& plain_folder) {
  Snapshot all;
  std::map<std::string, uint64_t> inodes;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(plain_folder)) {
    struct stat status {};
    ::stat(entry.path().c_str(), &status);
    add_found(all, inodes, entry.path().lexically_relative(plain_folder), status.st_ino,
              {status.st_mode, S_ISREG(status.st_mode) ? read_file(entry.path()) : "", {}});
  }
  return with_first_names(std::move(all), inodes);
}

std::string text_of(const Snapshot& snapshot) {
  std::string text;
  for (const auto& [path, found] : snapshot) {
    text += fmt::format("  {} {:o} {}{}\n", path, found.mode, found.content.substr(0, 200),
                        found.first_name != path ? " = " + found.first_name : "");
  }
  return text;
}

std::string contested(const Store& store, std::string_view only) {
  std::string text;
  const Transaction txn = store.read();
  lineage::for_each_conflict(txn, [&](const Path& path) {
    if (!only.empty() && path.text() != only) return;
    text += path.text() + ": ";
    for (const Stamp& rival : lineage::rivals(txn, path)) {
      const auto item = history::find_version(txn, path, Kind::file, rival);
      if (item && !lineage::agree(txn, path, history::before(txn, path, Kind::file).value().stamp, rival))
        text += content_of(txn, history::entry_of(txn, path, *item));
    }
  });
  return text;
}

static bool take_in(Store& into, const std::vector<Change>& changes, const Store& from) {
  bool has_news = false;
  Writer writer = into.write();
  for (const Change& change : changes) {
    if (change.op.content.root) blocks::copy_tree(from.read(), writer, *change.op.content.root);
    has_news |= writer.apply(change.op, change.value);
  }
  writer.commit();
  return has_news;
}

void pass_on(const Store& from, Store& into) {
  take_in(into, changes_in(from), from);
}

bool exchange(const std::vector<Store*>& stores) {
  for (int round = 0; round < 10; round++) {
    std::vector<std::vector<Change>> offers;
    offers.reserve(stores.size());
    for (const Store* const store : stores) offers.push_back(changes_in(*store));
    bool has_news = false;
    for (size_t from = 0; from < stores.size(); from++) {
      for (Store* const into : stores) {
        if (into == stores[from]) continue;
        has_news |= take_in(*into, offers[from], *stores[from]);
      }
    }
    if (!has_news) return true;
  }
  return false;
}

}  // namespace trlmdb::test
