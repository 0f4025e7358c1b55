#include "mount-tools/system/control.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::tools {
namespace {

using namespace std::chrono_literals;

constexpr size_t max_line_size = size_t{64} << 20;
constexpr size_t max_calls = 256;
constexpr auto request_timeout = 5s;

const char* socket_name(Daemon daemon) {
  return daemon == Daemon::mount ? "mount.sock" : "replicator.sock";
}

// Through the folder's descriptor, because an address holds only 107 bytes.
sockaddr_un address_in(const File& folder, Daemon daemon) {
  sockaddr_un address{AF_UNIX, {}};
  fmt::format("/proc/self/fd/{}/{}", folder.fd(), socket_name(daemon))
      .copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

File new_socket(int flags) {
  return {::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0), "a control socket"};
}

ucred credentials_of(const File& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (::getsockopt(socket.fd(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) {
    throw_errno("cannot identify the other end of", socket.path());
  }
  return peer;
}

void await(const File& socket, short event, std::chrono::milliseconds timeout) {
  pollfd waiting{socket.fd(), event, 0};
  if (::poll(&waiting, 1, static_cast<int>(std::min<int64_t>(timeout.count(), INT32_MAX))) == 0) {
    throw Error(ETIMEDOUT, "the daemon does not answer");
  }
}

void send_line(const File& socket, const json::object& message) {
  const std::string line = json::serialize(message) + '\n';
  for (std::string_view rest = line; !rest.empty();) {
    await(socket, POLLOUT, request_timeout);
    const ssize_t sent = ::send(socket.fd(), rest.data(), rest.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0 && errno != EAGAIN) throw_errno("cannot write to", socket.path());
    rest.remove_prefix(static_cast<size_t>(std::max<ssize_t>(sent, 0)));
  }
}

json::object receive_line(const File& socket, std::chrono::milliseconds timeout) {
  std::string line;
  std::array<char, 16384> buffer{};
  while (!line.ends_with('\n')) {
    await(socket, POLLIN, timeout);
    const ssize_t size = ::recv(socket.fd(), buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (size < 0 && errno == EAGAIN) continue;
    if (size <= 0 || line.size() > max_line_size) throw Error(ECONNRESET, "the daemon hung up");
    line.append(buffer.data(), static_cast<size_t>(size));
  }
  json::parse_options options;
  options.allow_invalid_utf8 = true;
  return json::parse(line, {}, options).as_object();
}

}  // namespace

std::optional<ControlClient> ControlClient::connect(const std::string& store, Daemon daemon) {
  const int descriptor = ::open(store.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return std::nullopt;
  const File folder(descriptor, store);
  const sockaddr_un address = address_in(folder, daemon);
  File socket = new_socket(SOCK_NONBLOCK);
  if (::connect(socket.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    return std::nullopt;
  }
  return ControlClient(std::move(socket));
}

std::optional<ControlClient> ControlClient::connect(const std::string& store) {
  auto replicator = connect(store, Daemon::replicator);
  return replicator ? std::move(replicator) : connect(store, Daemon::mount);
}

pid_t ControlClient::process() const {
  return credentials_of(socket_).pid;
}

json::object ControlClient::ask(const json::object& request, std::chrono::milliseconds timeout) const {
  send_line(socket_, request);
  json::object reply = receive_line(socket_, timeout);
  if (const auto* const error = reply.if_contains("error")) throw Error(EIO, std::string(error->as_string()));
  return reply;
}

ControlServer::ControlServer(const std::string& store, Daemon daemon, Handler handler)
    : folder_(store, O_PATH | O_DIRECTORY),
      path_(store + '/' + socket_name(daemon)),
      listener_(new_socket(0)),
      handler_(std::move(handler)) {
  const sockaddr_un address = address_in(folder_, daemon);
  ::unlink(path_.c_str());
  ::fchmod(listener_.fd(), 0600);
  if (::bind(listener_.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      ::listen(listener_.fd(), SOMAXCONN) != 0) {
    throw_errno("cannot listen on", path_);
  }
  give_to_folder_owner(path_);
  thread_ = std::thread([this] { accept_callers(); });
}

ControlServer::~ControlServer() {
  stopping_ = true;
  ::unlinkat(folder_.fd(), path_.substr(path_.rfind('/') + 1).c_str(), 0);
  ::shutdown(listener_.fd(), SHUT_RDWR);
  thread_.join();
  calls_.clear();
}

void ControlServer::accept_callers() {
  while (!stopping_) {
    const int descriptor = ::accept4(listener_.fd(), nullptr, nullptr, SOCK_CLOEXEC);
    if (descriptor < 0) {
      if (!stopping_) std::this_thread::sleep_for(100ms);
      continue;
    }
    File caller(descriptor, path_);
    calls_.remove_if(
        [](const std::future<void>& call) { return call.wait_for(0s) == std::future_status::ready; });
    if (calls_.size() >= max_calls) continue;
    calls_.push_back(std::async(std::launch::async, [this, socket = std::move(caller)]() mutable {
      serve(File(std::move(socket)));
    }));
  }
}

// What escapes ends up in a future that nobody reads: the caller has gone.
void ControlServer::serve(const File& caller) const {
  try {
    struct stat store {};
    const uid_t user = credentials_of(caller).uid;
    if (user != 0 && (::fstat(folder_.fd(), &store) != 0 || user != store.st_uid)) {
      throw Error(EACCES, "only the store's owner and root may control its daemon");
    }
    const auto cancelled = [&] {
      pollfd hangup{caller.fd(), POLLRDHUP, 0};
      return stopping_ || ::poll(&hangup, 1, 0) > 0;
    };
    send_line(caller, handler_(receive_line(caller, request_timeout), cancelled));
  } catch (const std::exception& error) {
    send_line(caller, {{"error", error.what()}});
  }
}

}  // namespace trlmdb::tools
