#include "tests/support/sandbox.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

namespace trlmdb::test {
namespace {

constexpr size_t port_count = 5;
constexpr size_t log_tail_size = 2000;

// Below the range that outgoing connections take theirs from.
uint16_t free_port() {
  while (true) {
    const auto port = static_cast<uint16_t>(10000 + random_number() % 20000);
    const File probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "a socket");
    const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
    if (::bind(probe.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0) return port;
  }
}

}  // namespace

Sandbox::Sandbox() {
  // Orphans come to this process, so their ids stay theirs until it has reaped them.
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  std::filesystem::permissions(folder_.path(), std::filesystem::perms(0755));
  variables_ = fmt::format("export SANDBOX='{}' SOURCE='{}' BUILD='{}'\n", folder_.path(), TRLMDB_SOURCE_DIR,
                           TRLMDB_BINARY_DIR);
  for (size_t number = 1; number <= port_count; number++) {
    set(fmt::format("PORT{}", number), ports_.emplace_back(free_port()));
  }
  set("SANITIZED", sanitized ? 1 : 0);
}

Sandbox::~Sandbox() {
  try {
    run("unmount_all");
  } catch (...) {
    BOOST_ERROR("the sandbox could not be cleaned up");
  }
  for (const pid_t group : process_groups_) ::kill(-group, SIGKILL);
  for (const pid_t group : process_groups_) {
    while (::waitpid(-group, nullptr, 0) > 0) continue;
  }
  for (const auto& entry : std::filesystem::directory_iterator(folder_.path())) {
    if (entry.path().filename().native().starts_with("sanitizer.")) BOOST_ERROR(read_file(entry.path()));
  }
}

void Sandbox::set(std::string_view variable, uint64_t value) {
  variables_ += fmt::format("export {}={}\n", variable, value);
}

std::string Sandbox::logs() const {
  std::string text;
  for (const auto& entry : std::filesystem::directory_iterator(folder_.path())) {
    if (entry.path().extension() != ".log") continue;
    const std::string log = read_file(entry.path());
    text += fmt::format("--- {}\n{}", entry.path().filename().native(),
                        log.substr(log.size() - std::min(log.size(), log_tail_size)));
  }
  return text;
}

std::string Sandbox::run(std::string_view script, const char* file, int line) {
  const std::string name = at(fmt::format(".script-{}", process_groups_.size()));
  write_file(name, fmt::format("{}. \"$SOURCE/tests/support/prelude.sh\"\n{}\n", variables_, script));
  const std::string command = fmt::format("exec bash '{0}' </dev/null >'{0}.out' 2>'{0}.err'", name);
  const pid_t shell = ::fork();
  if (shell == 0) {
    ::setpgid(0, 0);
    ::execl("/bin/sh", "sh", "-c", command.c_str(), nullptr);
    ::_exit(127);
  }
  BOOST_REQUIRE(shell > 0);
  process_groups_.push_back(shell);
  // The shell stays a zombie, which keeps its group's id from being given out again.
  siginfo_t end{};
  const auto has_ended = [&] {
    return ::waitid(P_PID, static_cast<id_t>(shell), &end, WEXITED | WNOWAIT | WNOHANG) == 0 &&
           end.si_pid == shell;
  };
  const bool in_time = eventually(has_ended, std::chrono::seconds(scale(sanitized ? 600 : 240, 3600)));
  if (!in_time || end.si_status != 0) {
    BOOST_FAIL(fmt::format("the script at {}:{} {}:\n{}{}{}", file, line, in_time ? "failed" : "hangs",
                           read_file(name + ".out"), read_file(name + ".err"), logs()));
  }
  return read_file(name + ".out");
}

}  // namespace trlmdb::test
