#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/daemon/status_report.hpp"
#include "replication/bucket/upkeep/attachment.hpp"

namespace trlmdb::tools::command {
namespace {

using namespace replication::bucket;
using namespace std::chrono_literals;

constexpr size_t max_key_input = 4096;
constexpr auto patience_of_a_person = 10s;

std::string read_small_file(const std::string& path, std::string_view option) {
  std::string text = File(path, O_RDONLY).read(replication::max_config_size + 1);
  if (text.size() > replication::max_config_size)
    throw Error(EFBIG, fmt::format("the file for {} is larger than 1 MiB", option));
  return text;
}

// A name that cannot be opened is not repeated: it may be a mistyped key.
RecoveryKey read_key(const std::string& source) {
  if (source != "-" && ::access(source.c_str(), R_OK) != 0)
    throw UsageError(
        "--key takes a file that can be read, or - for standard input. The key itself would show in the list "
        "of processes");
  const File input = source == "-" ? standard_input() : File(source, O_RDONLY);
  if (::isatty(input.fd()) == 0) return RecoveryKey::parse(input.read(max_key_input));
  print_error_line("Paste the recovery key, and press Enter:");
  flush_errors();
  std::string line;
  for (std::string letter;
       line.size() < max_key_input && !(letter = input.read(1)).empty() && letter != "\n";)
    line += letter;
  return RecoveryKey::parse(line);
}

Site site_of(const Arguments& arguments) {
  Site site = as_argument([&] {
    return Site::parse(arguments.name, arguments.endpoint.value(), arguments.region.value_or(Site{}.region));
  });
  site.virtual_host = arguments.virtual_host;
  if (arguments.authorities) site.authorities = read_small_file(*arguments.authorities, "--ca");
  if (arguments.authorities && site.authorities.find("-----BEGIN") == std::string::npos)
    throw Error(EINVAL, printable(*arguments.authorities) + " holds no certificate in PEM");
  return site;
}

void show_key(const Arguments& arguments, const Settings& settings) {
  if (arguments.json) {
    print_json({{"bucket", settings.site.url()}, {"key", settings.key}});
  } else {
    print_error_line(
        "This is the recovery key. It is shown once. Keep it away from this machine: without it, nobody can "
        "read the bucket.");
    flush_errors();
    print_line(settings.key);
  }
  flush_output();
}

// It must have stopped before the store forgets the bucket.
File await_bucket_role(Store& store) {
  for (const auto deadline = std::chrono::steady_clock::now() + patience_of_a_person;;
       std::this_thread::sleep_for(10ms)) {
    if (auto role = store.locks().try_exclusive(Locks::Role::bucket)) return std::move(*role);
    if (std::chrono::steady_clock::now() >= deadline)
      throw Error(EBUSY, "another command is syncing with the bucket");
  }
}

void require_whole_content(const Store& store) {
  if (const uint64_t absent = store.read().ledger().absent_bytes) {
    throw Error(
        EBUSY,
        format_size(absent) +
            " of content is only in the bucket. To fetch it, take cache_size out of the configuration, "
            "mount again and run `trlmdb wait`. With --force it cannot be read until the bucket is added "
            "again");
  }
}

// Says whether it is gone.
bool give_up_lease(Store& store, const Settings& settings) {
  try {
    const Link link(store, settings);
    link.context.vault.with({.stall = patience_of_a_person / 2})
        .remove(own_object(link.context, folder::leases));
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

void bucket_add(const Arguments& arguments) {
  Settings settings{site_of(arguments),
                    arguments.credentials
                        ? Credentials::parse(read_small_file(*arguments.credentials, "--credentials"))
                        : Credentials::from_environment(),
                    arguments.key_file ? read_key(*arguments.key_file).text() : ""};
  const Target target = Target::of_node(arguments.target);
  target.require_current_daemon();
  std::unique_ptr<Store> store = Store::exists(target.store) ? target.open() : nullptr;
  if (store && store->read_only()) throw Error(EROFS, "the store cannot be written");
  const auto present = store ? Settings::load(*store) : std::nullopt;
  if (present &&
      (present->site.url() != settings.site.url() || (arguments.key_file && present->key != settings.key))) {
    throw Error(EEXIST,
                fmt::format("the store has the bucket {}{}. A store has one; see `trlmdb bucket remove`",
                            present->site.url(),
                            present->site.url() == settings.site.url() ? ", with another key" : ""));
  }
  if (present) settings.key = present->key;
  const bool is_new = settings.key.empty();
  if (is_new && store && store->read().ledger().absent_bytes > 0)
    throw Error(EBUSY,
                "some of the store's content is only in its earlier bucket. Add that one again, with --key");
  const RecoveryKey key = is_new ? RecoveryKey::generate() : RecoveryKey::parse(settings.key);
  settings.key = key.text();

  S3 objects(settings.site, settings.credentials);
  const Vault vault(objects, key, {.stall = patience_of_a_person / 2});
  is_new ? claim(vault) : verify_key(vault, store.get());
  try {
    if (!store) store = target.open(true);
    if (is_new) show_key(arguments, settings);
    adopt_key(*store, key);
    settings.save(*store);
  } catch (const Error&) {
    if (is_new) vault.remove(vault.mark_name());
    throw;
  }
  const bool runs = target.reload_daemon();
  if (arguments.json)
    return is_new ? void() : print_json({{"bucket", settings.site.url()}, {"key", nullptr}});
  print_error_line(fmt::format(
      "{} {}. {}", present ? "Updated" : "Added", settings.site.url(),
      runs ? "`trlmdb wait` returns when it is in step" : "Mount the store, or run `trlmdb wait`, to sync"));
}

void bucket_list(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  for (const json::value& peer : members_in(query_cluster(*store))) {
    if (is_bucket(peer))
      arguments.json ? print_json(peer.as_object()) : print_line(peer_as_text(peer.as_object()));
  }
}

void bucket_remove(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  const auto settings = Settings::load(*store);
  const catalog::Standing standing = catalog::standing(store->read());
  if (!settings && standing.key_id.empty()) throw Error(ENOENT, "the store has no bucket");
  const std::string url = settings ? settings->site.url() : "the bucket";
  if (!arguments.name.empty() && arguments.name != url && arguments.name != url + '/')
    throw Error(ENOENT, "the store's bucket is " + url);
  if (!arguments.force) require_whole_content(*store);
  File role;
  try {
    if (settings) Settings::remove(*store);
    target.reload_daemon();
    role = await_bucket_role(*store);
    if (!arguments.force) require_whole_content(*store);
  } catch (const Error&) {
    if (settings) settings->save(*store);
    target.reload_daemon();
    throw;
  }
  const uint64_t absent = store->read().ledger().absent_bytes;
  const uint64_t behind = replication::distance(arrivals::uploaded_until(store->read()).value_or(Position{}),
                                                store->read().ledger().last_position);
  // While it lacks content, its lease keeps that in the bucket.
  if (settings && absent == 0 && standing.leased != catalog::Standing::Leased::no &&
      !give_up_lease(*store, *settings))
    trlmdb::log(Severity::warning,
                "the bucket still holds this node's lease. `trlmdb bucket prune --release NAME` ends it");
  // What it knows of where that content is stays too, for when the bucket comes back.
  if (absent == 0 || !settings) forget_bucket(*store);
  if (absent > 0)
    trlmdb::log(Severity::warning,
                format_size(absent) + " of content cannot be read until the bucket is added again");
  if (behind > 0)
    trlmdb::log(Severity::warning,
                fmt::format("the bucket may lack the last {}", plural(behind, "operation")));
  if (arguments.json) return print_json({{"removed", url}, {"absent_bytes", absent}});
  print_line(fmt::format("removed {}. What is in it stays", url));
}

}  // namespace trlmdb::tools::command
