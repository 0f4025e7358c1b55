
#include <iostream>

#include "engine/base/text.hpp"
#include "engine/reconcile/lines.hpp"
#include "mount-tools/commands/command_syntax.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/line_tools.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools {
namespace {

constexpr const char* when_help =
    "a snapshot, a version, ~1 for the one before, @SECONDS, an age such as 10m-ago, or an ISO 8601 time";

using A = Arguments;
using Default = Command::Default;

void add_key_commands(CLI::App& app, Arguments& arguments) {
  Command(app, arguments, "get", "Print a key's value", "trlmdb get notes config motd", command::get)
      .store()
      .key()
      .optional("--version", &A::version,
                "a version's name as `trlmdb log` shows it, the start of one, or ~1 for the one before",
                "VERSION")
      .optional("--at", &A::at, when_help, "WHEN");
  Command(app, arguments, "put", "Store standard input under a key",
          "echo hello | trlmdb put notes config motd", command::put)
      .store()
      .key();
  Command(app, arguments, "del", "Delete a key; its history stays", "trlmdb del notes config motd",
          command::del)
      .store()
      .key();
  Command(app, arguments, "ls", "List the tables, or a table's keys", "trlmdb ls notes config --deleted",
          command::ls)
      .store()
      .optional("TABLE", &A::table, "list this table's keys")
      .optional("KEY", &A::key, "only those that begin so")
      .flag("--deleted", &A::deleted, "list the deleted keys instead")
      .escaped()
      .json();
  Command(app, arguments, "clear", "Empty a table, or the store, in one transaction",
          "trlmdb clear notes scratch", command::clear)
      .store(Default::none)
      .optional("TABLE", &A::table, "only this table")
      .optional("KEY", &A::key, "only this folder of it")
      .escaped()
      .json();
}

void add_history_commands(CLI::App& app, Arguments& arguments) {
  Command(app, arguments, "log", "List versions, newest first", "trlmdb log notes/config/motd", command::log)
      .path(Default::working_directory)
      .flag("--follow", &A::follow, "go back through the file's renames")
      .optional("-n,--max-count", &A::max_count, "stop after this many", "N")
      .json();
  Command(app, arguments, "diff", "Show what changed", "trlmdb diff notes/config 2h-ago", command::diff)
      .path(Default::working_directory)
      .optional("WHEN", &A::at, "the older state; by default, before the last change")
      .optional("UNTIL", &A::until, "the newer state; by default, now")
      .flag("-p,--patch", &A::patch, "for a folder, also show each file's diff")
      .json();
  Command(app, arguments, "restore", "Make a file or a folder what it was",
          "trlmdb restore notes/config --at 10m-ago", command::restore)
      .path()
      .optional("--at", &A::at, when_help, "WHEN")
      .optional("--from", &A::from, "take it from this store, such as a backup", "STORE")
      .flag("--partial", &A::partial,
            "leave the paths whose version was pruned as they are, and restore the rest")
      .flag("--dry-run", &A::dry_run, "only list what would change")
      .json();

  Command(app, arguments, "web", "Serve a page for history, conflicts and the cluster", "trlmdb web notes",
          command::web)
      .store()
      .optional("--port", &A::port, "on loopback; by default any that is free", "N")
      .flag("--read-only", &A::read_only, "refuse all changes");

  CLI::App& snapshot =
      *app.add_subcommand("snapshot", "Name what this node holds now")->require_subcommand(1);
  snapshot.footer("Example:\n  trlmdb snapshot create notes before-upgrade && ls notes/.at/before-upgrade");
  Command(snapshot, arguments, "create", "Make a snapshot", "trlmdb snapshot create notes before-upgrade",
          command::snapshot_create)
      .store()
      .required("NAME", &A::name, "its name under .at");
  Command(snapshot, arguments, "delete", "Forget a snapshot", "trlmdb snapshot delete notes before-upgrade",
          command::snapshot_delete)
      .store()
      .required("NAME", &A::name, "the snapshot");
  Command(snapshot, arguments, "list", "List the snapshots", "trlmdb snapshot list notes",
          command::snapshot_list)
      .store()
      .json();
}

void add_conflict_commands(CLI::App& app, Arguments& arguments) {
  Command(app, arguments, "conflicts", "List concurrent changes that could not all be kept",
          "trlmdb conflicts notes", command::conflicts)
      .store()
      .json();
  Command(app, arguments, "resolve", "Settle a conflict on every node", "trlmdb resolve notes/config/motd",
          command::resolve)
      .path()
      .optional("--keep", &A::version, "the version to keep; by default the current one", "VERSION")
      .flag("--merge", &A::merge, "merge the sides line by line; fails if their edits overlap")
      .optional("--tool", &A::tool,
                "merge them with this, which gets files named by $BASE, $LOCAL, $REMOTE and $MERGED",
                "COMMAND")
      .json();

  CLI::App& rule = *app.add_subcommand("rule", "Say which files stay local, keep no history, or are merged")
                        ->require_subcommand(1);
  rule.footer("Example:\n  trlmdb rule add notes --preset editors");
  const auto add_change = [&](const char* name, const char* summary, const char* example, Run run) {
    Command(rule, arguments, name, summary, example, run)
        .store(Default::all_or_none)
        .optional("KIND", &A::kind, "local, no-history or merge")
        .optional("PATTERN", &A::pattern, "as in a gitignore file at the store's root")
        .optional("--preset", &A::preset, "instead: the local rules for `editors` or for `sqlite`", "NAME")
        .json();
  };
  add_change("add", "Add a rule, on every node", "trlmdb rule add notes merge '*.md'", command::rule_add);
  add_change("remove", "Remove a rule, on every node", "trlmdb rule remove notes merge '*.md'",
             command::rule_remove);
  Command(rule, arguments, "list", "List the rules, oldest first", "trlmdb rule list notes",
          command::rule_list)
      .store()
      .json();
}

void add_upkeep_commands(CLI::App& app, Arguments& arguments) {
  Command(app, arguments, "umount", "Unmount, and wait until everything is saved", "trlmdb umount notes",
          command::umount)
      .required("DIR", &A::target, "the mount point")
      .flag("-f,--force", &A::force, "even if it is in use");
  Command(app, arguments, "du", "Show where live files and history take the space", "trlmdb du notes -n 10",
          command::du)
      .path(Default::working_directory)
      .optional("-n,--max-count", &A::max_count, "only the largest so many", "N")
      .json();
  Command(app, arguments, "prune", "Drop old versions on this node",
          "trlmdb prune notes --older-than 30d --keep-last 5", command::prune)
      .path()
      .retention()
      .json();
  Command(app, arguments, "purge", "Erase a file's or a folder's past for good, on every node",
          "trlmdb purge notes/config/token", command::purge)
      .path()
      .flag("--pending", &A::pending,
            "PATH is a store: carry out the orders of other nodes, and finish a purge that was cut off")
      .flag("--dry-run", &A::dry_run, "only list what would go")
      .flag("-y,--yes", &A::yes, "do not ask")
      .json();
  Command(app, arguments, "compact", "Return an unmounted store's free space to the disk",
          "trlmdb compact notes.trlmdb", command::compact)
      .store()
      .json();
  Command(app, arguments, "backup", "Copy a live store", "trlmdb backup notes /backups/notes-monday",
          command::backup)
      .store()
      .required("DEST", &A::destination, "a new or empty folder")
      .json();
  Command(app, arguments, "check", "Verify every byte and index", "trlmdb check notes --repair",
          command::check)
      .store()
      .flag("--repair", &A::repair, "rebuild the indexes, and fetch damaged content from a peer")
      .optional("--from", &A::from, "fetch it from this store instead, such as a backup", "STORE")
      .json();
}

void add_cluster_commands(CLI::App& app, Arguments& arguments) {
  Command(app, arguments, "status", "Show sizes, conflicts and peers", "trlmdb status notes", command::status)
      .store()
      .json();
  Command(app, arguments, "wait", "Wait until this node and its peers are in step",
          "trlmdb wait notes --timeout 2m", command::wait)
      .store()
      .flag("--all", &A::all, "wait for every member, not only the paired peers")
      .optional("--peer", &A::peer, "only this peer", "NAME")
      .optional("--timeout", &A::timeout, "give up after this long; default 30s", "DURATION")
      .json();
  Command(app, arguments, "watch", "Print a line for each change, local or remote",
          "trlmdb watch notes/nginx --exec 'systemctl reload nginx'", command::watch)
      .path(Default::working_directory)
      .optional("--since", &A::since, "begin after this cursor; 0 for all history", "CURSOR")
      .optional("--exec", &A::exec,
                "run this for each, with TRLMDB_PATH, _FILE, _OP, _VERSION, _NODE and _CURSOR set", "COMMAND")
      .optional("-n,--max-count", &A::max_count, "stop after this many", "N")
      .json();
  Command(app, arguments, "invite", "Print a token with which one node can join",
          "trlmdb invite notes --address host-a:7440", command::invite)
      .store()
      .optional("--address", &A::address, "where the other node can reach this one; the port is opened",
                "HOST:PORT")
      .flag("--read-only", &A::read_only, "the joiner gets everything, and can change nothing")
      .flag("--list", &A::list, "list the open tokens instead")
      .optional("--revoke", &A::revoke, "cancel an open token instead", "ID")
      .optional("--expires", &A::expires, "how long the token works; default 1h", "DURATION")
      .optional("--name", &A::name, "this node's name, if it has none yet", "NAME")
      .json();
  Command(app, arguments, "join", "Pair with the node that made a token", "trlmdb join notes trlmdb1-...",
          command::join)
      .store()
      .required("TOKEN", &A::token, "the token, or - to read it from standard input")
      .flag("--dry-run", &A::dry_run, "only show what each side would get; the token stays open")
      .flag("-y,--yes", &A::yes, "do not ask before sharing this store's files and peers")
      .optional("--name", &A::name, "this node's name, if it has none yet", "NAME")
      .json();

  CLI::App& peer = *app.add_subcommand("peer", "List, remove or expel peers")->require_subcommand(1);
  peer.footer("Example:\n  trlmdb peer list notes");
  Command(peer, arguments, "list", "List the peers", "trlmdb peer list notes", command::peer_list)
      .store()
      .optional("NAME", &A::name, "only this peer or member")
      .flag("--all", &A::all, "list every member, not only the paired peers")
      .json();
  Command(peer, arguments, "remove", "End the pairing with a peer, at once",
          "trlmdb peer remove notes laptop", command::peer_remove)
      .store()
      .required("NAME", &A::name, "the peer");
  Command(peer, arguments, "expel", "Cut a lost or retired node off from every member",
          "trlmdb peer expel notes laptop", command::peer_expel)
      .store()
      .required("NAME", &A::name, "the member")
      .json();

  Command(app, arguments, "replicate", "Run the replicator without a mount",
          "trlmdb replicate notes.trlmdb/trlmdb.conf", command::replicate)
      .required("CONF", &A::target, "the configuration file");
}

void add_bucket_commands(CLI::App& app, Arguments& arguments) {
  CLI::App& bucket = *app.add_subcommand("bucket", "Sync through an S3 bucket, which can read nothing")
                          ->require_subcommand(1);
  const char* const example = "trlmdb bucket add notes s3://BUCKET/notes --endpoint https://HOST";
  bucket.footer(std::string("Example:\n  ") + example);
  Command(bucket, arguments, "add", "Begin to use a bucket, or renew its credentials", example,
          command::bucket_add)
      .store()
      .required("URL", &A::name, "s3://BUCKET/PREFIX")
      .required("--endpoint", &A::endpoint, "the server, as https://HOST or https://HOST:PORT")
      .optional("--key", &A::key_file,
                "read the recovery key of a bucket in use from here; - for standard input", "FILE")
      .optional("--credentials", &A::credentials,
                "instead of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the environment", "FILE")
      .optional("--region", &A::region, "default us-east-1", "NAME")
      .optional("--ca", &A::authorities, "trust these certificates instead of the system's", "FILE")
      .flag("--virtual-host", &A::virtual_host, "address the bucket as BUCKET.HOST")
      .json();
  Command(bucket, arguments, "list", "Show the bucket", "trlmdb bucket list notes", command::bucket_list)
      .store()
      .json();
  Command(bucket, arguments, "remove", "Stop using the bucket; what is in it stays",
          "trlmdb bucket remove notes", command::bucket_remove)
      .store()
      .optional("URL", &A::name, "only if it is this one")
      .flag("-f,--force", &A::force, "even if some content is only there")
      .json();
  Command(bucket, arguments, "check", "Download and verify all that is in the bucket",
          "trlmdb bucket check notes", command::bucket_check)
      .store()
      .flag("--repair", &A::repair, "have the nodes upload again what is damaged or missing")
      .json();
  Command(bucket, arguments, "prune", "Drop old versions in the bucket, and carry out purges there",
          "trlmdb bucket prune notes --older-than 90d --keep-last 5", command::bucket_prune)
      .store(Default::none)
      .retention()
      .optional("--timeout", &A::timeout, "wait this long for nodes with a cache_size; default 30s",
                "DURATION")
      .optional("--release", &A::release, "keep nothing more for this node, which is gone for good", "NAME")
      .json();
  Command(app, arguments, "pin", "Keep a file or a folder on this node, whatever cache_size says",
          "trlmdb pin notes/photos/2026", command::pin)
      .path(Default::working_directory)
      .flag("--list", &A::list, "list the pins at or below PATH instead")
      .json();
  Command(app, arguments, "unpin", "Remove the pins at or below a path", "trlmdb unpin notes/photos",
          command::unpin)
      .path();
}

int fail(int status, std::string_view message) {
  try {
    flush_output();
  } catch (const Error&) {
    status = std::max(status, 1);  // The message is about this, or about something that came before it.
  }
  print_error_line("trlmdb: " + std::string(message));
  flush_errors();
  return status;
}

}  // namespace

Retention retention_of(const Arguments& arguments) {
  if (arguments.keep_last == 0U)
    throw UsageError("--keep-last needs 1 or more: the newest version always stays");
  Retention retention{.keep_last = arguments.keep_last};
  if (arguments.older_than)
    retention.keep = as_argument([&] { return parse_duration(*arguments.older_than); });
  return retention;
}

std::chrono::milliseconds timeout_of(const Arguments& arguments) {
  return as_argument([&] {
    return parse_duration(parse_number(arguments.timeout) ? arguments.timeout + "s" : arguments.timeout);
  });
}

int run_cli(int argc, const char* const* argv) {
  fill_standard_descriptors();
  reconcile::set_line_merger(merge_texts);
  Arguments arguments;
  CLI::App app("A filesystem that keeps every save, on every node. mount.trlmdb mounts it.", "trlmdb");
  app.set_version_flag("-V,--version", "trlmdb " TRLMDB_VERSION);
  app.require_subcommand(0, 1);
  app.footer("Example:\n  trlmdb log notes/config/motd\n\n`trlmdb COMMAND --help` explains a command.");
  const auto group = [&](const char* title, void (*add)(CLI::App&, Arguments&)) {
    const size_t before = app.get_subcommands(nullptr).size();
    add(app, arguments);
    const std::vector<CLI::App*> all = app.get_subcommands(nullptr);
    for (CLI::App* const added : std::span(all).subspan(before))
      added->group(std::string("Subcommands for ") + title);
  };
  group("history", add_history_commands);
  group("conflicts and rules", add_conflict_commands);
  group("the cluster", add_cluster_commands);
  group("buckets", add_bucket_commands);
  group("upkeep", add_upkeep_commands);
  group("keys and values", add_key_commands);
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) return fail(2, "name a command\n\n" + app.help());
    flush_output();
    flush_errors();
    return 0;
  } catch (const CLI::Success& request) {
    const int status = app.exit(request);
    return std::cout.flush() ? status : fail(1, "cannot write the output");
  } catch (const CLI::ParseError& error) {
    const std::string command =
        app.get_subcommands().empty() ? "" : app.get_subcommands().front()->get_name() + " ";
    return fail(2, printable(error.what()) + ". See trlmdb " + command + "--help");
  } catch (const UsageError& error) {
    return fail(2, error.what());
  } catch (const std::exception& error) {
    return fail(1, error.what());
  }
}

}  // namespace trlmdb::tools
