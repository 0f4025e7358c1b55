#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <thread>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/store/commit_watcher.hpp"
#include "fs/change_feed.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools::command {
namespace {

using namespace std::chrono_literals;
using fs::ChangePage;

constexpr auto polling_interval = 100ms;
constexpr size_t read_size = size_t{1} << 20;

// Where changes come from: the store itself, or for other users the mount, which hides what they
// may not read.
class Feed {
 public:
  explicit Feed(const Target& target) : target_(target) {
    const bool may_open = ::access(StoreLocation{target.store}.data_file().c_str(), R_OK | W_OK) == 0;
    if (!may_open && target.mount) return;
    store_ = target.open();
    watcher_.emplace(*store_);
  }

  ChangePage read(Position after) const {
    if (store_) return ChangePage::read(store_->read(), after, [](const Operation&) { return true; });
    const File file(fmt::format("{}/{}/{}{}", target_.mount.value().mount_point, info_name,
                                fs::change_feed_prefix, after.number),
                    O_RDONLY);
    std::string bytes;
    for (std::string part; !(part = file.read(read_size)).empty();) bytes += part;
    return ChangePage::decode(bytes);
  }

  void await_beyond(Position position) {
    if (watcher_) {
      watcher_->await_beyond(position);
    } else {
      std::this_thread::sleep_for(polling_interval);
    }
  }

 private:
  const Target& target_;
  std::unique_ptr<Store> store_;
  std::optional<CommitWatcher> watcher_;
};

// Names reach the command only through its environment, so no name can become part of it.
void execute(const std::string& command, const Target& target, const ChangePage::Item& item) {
  const Operation& op = item.op;
  std::vector<std::string> environment{
      fmt::format("TRLMDB_CURSOR={}", item.position.number), fmt::format("TRLMDB_OP={}", op_name(op)),
      "TRLMDB_PATH=" + op.path.text(), "TRLMDB_VERSION=" + (op.is_version() ? op.stamp : op.target).name(),
      "TRLMDB_NODE=" + op.node};
  if (item.is_conflict) environment.emplace_back("TRLMDB_CONFLICT=1");
  if (target.mount && target.mount->root == "/") {
    environment.push_back("TRLMDB_FILE=" + target.mount->mount_point + '/' + op.path.text());
  }
  if (const int status = run_program({"/bin/sh", "-c", command}, {.environment = environment})) {
    trlmdb::log(Severity::warning,
                fmt::format("the command failed with status {} at cursor {}", status, item.position.number));
  }
}

void report(const Arguments& arguments, const ChangePage::Item& item) {
  json::object line{{"cursor", item.position.number}};
  for (const auto& field : version_as_json(item.op)) line.insert(field);
  if (item.is_conflict) line["conflict"] = true;
  if (arguments.json) return print_json(line);
  print_line(fmt::format("{}\t{}\t{}\t{}\t{}", item.position.number, op_name(item.op), shown(item.op.path),
                         std::string_view(line.at("version").as_string()), printable(item.op.node)));
}

}  // namespace

void watch(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  Feed feed(target);
  const Position end = feed.read(Position{UINT64_MAX}).end;
  Position cursor{arguments.since.value_or(end.number)};
  if (cursor > end) {
    throw Error(ERANGE, fmt::format("this store has only reached cursor {}. Is {} from another store?",
                                    end.number, cursor.number));
  }

  for (uint64_t left = arguments.max_count.value_or(UINT64_MAX); left > 0;) {
    ChangePage page = feed.read(cursor);
    std::erase_if(page.items,
                  [&](const ChangePage::Item& item) { return !item.op.path.is_within(target.path); });
    // Whoever acts on a line must find the change in the mount.
    if (!page.items.empty()) target.refresh_mount();
    for (auto item = page.items.begin(); item != page.items.end() && left > 0; ++item, left--) {
      report(arguments, *item);
      flush_output();
      if (arguments.exec) execute(*arguments.exec, target, *item);
    }
    cursor = page.reached;
    if (left > 0 && cursor == page.end) feed.await_beyond(cursor);
  }
}

}  // namespace trlmdb::tools::command
