#include "mount-tools/system/process.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/sinks/syslog_sink.h>
#include <spdlog/spdlog.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstring>

#include "engine/base/error.hpp"
#include "engine/base/file.hpp"
#include "engine/base/log.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::tools {
namespace {

std::array<char, 4096> fault_message;

sigset_t daemon_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals, signal);
  return signals;
}

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

spdlog::level::level_enum level_of(Severity severity) {
  if (severity == Severity::info) return spdlog::level::info;
  return severity == Severity::warning ? spdlog::level::warn : spdlog::level::err;
}

void on_fault(int /*signal*/) {
  const std::string_view message = fault_message.data();
  [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, message.data(), message.size());
  ::alarm(1);  // syslog() may want a lock that the faulting thread holds.
  ::syslog(LOG_CRIT, "%s", fault_message.data());
  ::_exit(1);
}

}  // namespace

int run_program(const std::vector<std::string>& words, const Launch& launch) {
  std::vector<std::string> environment = launch.environment;
  for (char** variable = environ; *variable != nullptr; variable++) {
    const std::string_view name(*variable, std::strcspn(*variable, "=") + 1);
    const auto overrides = [&](const std::string& added) { return added.starts_with(name); };
    if (std::ranges::none_of(launch.environment, overrides)) environment.emplace_back(*variable);
  }
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (const auto& [ours, theirs] : launch.descriptors) {
    posix_spawn_file_actions_adddup2(&actions, ours, theirs);
  }
  pid_t child = 0;
  errno = ::posix_spawnp(&child, words.at(0).c_str(), &actions, nullptr, pointers_to(words).data(),
                         pointers_to(environment).data());
  const bool started = errno == 0;
  posix_spawn_file_actions_destroy(&actions);
  if (!started) throw_errno("cannot run", words[0]);
  int status = 0;
  while (::waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void fill_standard_descriptors() {
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    // The wrong way round, so that using it still fails.
    if (::fcntl(standard, F_GETFD) < 0) ::open("/dev/null", standard == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

void avoid_process_id_clash(const std::string& lock_file) {
  static std::atomic<pid_t> child = 0;
  const auto clashes = [&] {
    const auto file =
        ::access(lock_file.c_str(), R_OK) == 0 ? File::open_existing(lock_file, O_RDONLY) : std::nullopt;
    return file && file->locked_by_another(static_cast<uint64_t>(::getpid()));
  };
  while (clashes()) {
    child = ::fork();
    if (child < 0) throw_errno("cannot start a process");
    if (child == 0) {
      ::prctl(PR_SET_PDEATHSIG, SIGKILL);
      continue;
    }
    for (const int signal : {SIGTERM, SIGINT, SIGHUP})
      std::signal(signal, [](int received) { ::kill(child, received); });
    int status = 0;
    while (::waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
    ::_exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
  }
}

void block_daemon_signals() {
  const sigset_t signals = daemon_signals();
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
}

void await_stop(const std::function<void()>& reload) {
  const sigset_t signals = daemon_signals();
  for (int signal = 0; ::sigwait(&signals, &signal) == 0 && signal == SIGHUP;) {
    try {
      reload();
    } catch (const std::exception& error) {
      log(Severity::error, std::string(error.what()) + "; the old settings stay");
    }
  }
}

void request_stop() {
  ::kill(::getpid(), SIGTERM);
}

void log_to_standard_error() {
  set_log_sink([](Severity severity, std::string_view message) {
    static const auto logger = spdlog::stderr_logger_mt("trlmdb");
    logger->log(level_of(severity), message);
  });
}

void log_to_syslog() {
  set_log_sink([](Severity severity, std::string_view message) {
    static const auto logger = spdlog::syslog_logger_mt("syslog", "trlmdb", LOG_PID, LOG_DAEMON);
    logger->log(level_of(severity), message);
  });
}

void explain_faults(const std::string& data_file) {
  const std::string message =
      "trlmdb: stopped by a fault while using " + printable(data_file) +
      ". The file is probably damaged or truncated: restore it from a backup, or move the store "
      "away and let a peer refill a new one\n";
  fault_message = {};
  message.copy(fault_message.data(), fault_message.size() - 1);
  for (const int signal : {SIGBUS, SIGSEGV, SIGABRT}) std::signal(signal, on_fault);
}

}  // namespace trlmdb::tools
