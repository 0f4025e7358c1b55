#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "engine/upkeep/prune.hpp"

// The commands of `trlmdb`. Each fails by throwing.
namespace trlmdb::tools {

// Ends the program with status 2 instead of 1.
struct UsageError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Runs a parser on an argument, and reports its refusal as wrong usage.
template <class Parse>
auto as_argument(Parse parse) {
  try {
    return parse();
  } catch (const std::runtime_error& error) {
    throw UsageError(error.what());
  }
}

// Every operand and option of every command, as typed. cli.cpp says which command takes which.
struct Arguments {
  std::string target;  // STORE, PATH, DIR or CONF.
  std::optional<std::string> table;
  std::optional<std::string> key;
  std::string name;  // Of a snapshot, a peer, a bucket or this node.
  std::string destination;
  std::string token;
  std::string address;
  std::optional<std::string> at;
  std::optional<std::string> until;
  std::optional<std::string> version;
  std::optional<std::string> from;
  std::optional<std::string> older_than;
  std::optional<std::string> exec;
  std::optional<std::string> peer;
  std::optional<std::string> revoke;
  std::optional<std::string> kind;
  std::optional<std::string> pattern;
  std::optional<std::string> preset;
  std::optional<std::string> tool;
  std::optional<std::string> endpoint;
  std::optional<std::string> region;
  std::optional<std::string> authorities;
  std::optional<std::string> credentials;
  std::optional<std::string> key_file;
  std::optional<std::string> release;
  std::optional<uint64_t> keep_last;
  std::optional<uint64_t> since;
  std::optional<uint64_t> port;
  std::optional<uint64_t> max_count;
  std::string timeout = "30s";
  std::string expires = "1h";
  bool json = false;
  bool all = false;
  bool deleted = false;
  bool escaped = false;
  bool dry_run = false;
  bool follow = false;
  bool force = false;
  bool list = false;
  bool merge = false;
  bool partial = false;
  bool patch = false;
  bool pending = false;
  bool read_only = false;
  bool repair = false;
  bool virtual_host = false;
  bool yes = false;
};

// What --older-than and --keep-last say.
Retention retention_of(const Arguments& arguments);
std::chrono::milliseconds timeout_of(const Arguments& arguments);

namespace command {

// keys.cpp
void get(const Arguments& arguments);
void put(const Arguments& arguments);
void del(const Arguments& arguments);
void ls(const Arguments& arguments);
void clear(const Arguments& arguments);

// history.cpp
void log(const Arguments& arguments);
void diff(const Arguments& arguments);
void restore(const Arguments& arguments);
void snapshot_create(const Arguments& arguments);
void snapshot_delete(const Arguments& arguments);
void snapshot_list(const Arguments& arguments);

// conflicts.cpp
void conflicts(const Arguments& arguments);
void resolve(const Arguments& arguments);

// rules.cpp
void rule_add(const Arguments& arguments);
void rule_remove(const Arguments& arguments);
void rule_list(const Arguments& arguments);

// upkeep.cpp
void prune(const Arguments& arguments);
void compact(const Arguments& arguments);
void backup(const Arguments& arguments);
void check(const Arguments& arguments);

// purge.cpp
void purge(const Arguments& arguments);

// usage.cpp
void du(const Arguments& arguments);

// cluster.cpp
void status(const Arguments& arguments);
void wait(const Arguments& arguments);
void peer_list(const Arguments& arguments);
void peer_remove(const Arguments& arguments);
void peer_expel(const Arguments& arguments);

// buckets.cpp
void bucket_add(const Arguments& arguments);
void bucket_list(const Arguments& arguments);
void bucket_remove(const Arguments& arguments);

// bucket_upkeep.cpp
void bucket_check(const Arguments& arguments);
void bucket_prune(const Arguments& arguments);

// pins.cpp
void pin(const Arguments& arguments);
void unpin(const Arguments& arguments);

// pairing.cpp
void invite(const Arguments& arguments);
void join(const Arguments& arguments);

// watch.cpp
void watch(const Arguments& arguments);

// web.cpp
void web(const Arguments& arguments);

// daemons.cpp
void umount(const Arguments& arguments);
void replicate(const Arguments& arguments);

}  // namespace command

// Parses the command line and runs the command. Returns the exit status.
int run_cli(int argc, const char* const* argv);

}  // namespace trlmdb::tools
