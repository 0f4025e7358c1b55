#pragma once

#include <functional>
#include <string>
#include <utility>
#include <vector>

// What the programs need of the operating system as processes: children, signals and logs.
namespace trlmdb::tools {

struct Launch {
  std::vector<std::string> environment{};          // NAME=VALUE, added to this process's.
  std::vector<std::pair<int, int>> descriptors{};  // Ours, and the number it has in the child.
};

// Found on PATH, and run with no shell. Returns its exit status, or 128 plus a signal.
int run_program(const std::vector<std::string>& words, const Launch& launch = {});

// Call first. Else a store's file could take the number of a closed standard error, and get its text.
void fill_standard_descriptors();

// LMDB tells processes apart by their ids, and in two containers those can be equal. If so, this returns
// in a child, for which the caller's process stands in. Call it with no thread started and no store open.
void avoid_process_id_clash(const std::string& lock_file);

// Call before starting any thread, so that await_stop() gets these signals.
void block_daemon_signals();

// Returns on SIGTERM, SIGINT or request_stop(). Calls `reload` for each SIGHUP.
void await_stop(const std::function<void()>& reload);
void request_stop();

void log_to_standard_error();
void log_to_syslog();

// LMDB trusts its pages, so damage to them can end in a fault. This turns it into a message.
void explain_faults(const std::string& data_file);

}  // namespace trlmdb::tools
