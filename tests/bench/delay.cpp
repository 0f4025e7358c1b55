// A relay on loopback that holds every byte back, for kernels without netem.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <deque>
#include <thread>

#include "engine/base/file.hpp"
#include "tests/bench/bench.hpp"

namespace trlmdb::bench {
namespace {

using Clock = std::chrono::steady_clock;

File tcp_socket(const std::string& port, int (*attach)(int, const sockaddr*, socklen_t)) {
  File socket(::socket(AF_INET, SOCK_STREAM, 0), "a socket");
  const int on = 1;
  ::setsockopt(socket.fd(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{
      AF_INET, htons(static_cast<uint16_t>(number(port))), {htonl(INADDR_LOOPBACK)}, {}};
  require(attach(socket.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0, port);
  return socket;
}

void carry(const File& from, const File& to, std::chrono::milliseconds latency) {
  std::deque<std::pair<Clock::time_point, std::string>> held;
  std::array<char, 65536> buffer{};
  for (bool open = true; open || !held.empty();) {
    const auto pause = held.empty()
                           ? latency
                           : std::chrono::ceil<std::chrono::milliseconds>(held.front().first - Clock::now());
    pollfd input{open ? from.fd() : -1, POLLIN, 0};
    if (::poll(&input, 1, static_cast<int>(std::max<int64_t>(0, pause.count()))) > 0) {
      const ssize_t size = ::recv(from.fd(), buffer.data(), buffer.size(), 0);
      open = size > 0;
      if (open) {
        held.emplace_back(Clock::now() + latency, std::string(buffer.data(), static_cast<size_t>(size)));
      }
    }
    for (; !held.empty() && held.front().first <= Clock::now(); held.pop_front()) {
      ::send(to.fd(), held.front().second.data(), held.front().second.size(), MSG_NOSIGNAL);
    }
  }
  ::shutdown(to.fd(), SHUT_WR);
}

}  // namespace

void delay(const Words& words) {
  const std::chrono::milliseconds latency(number(words.at(2)));
  const File listener = tcp_socket(words.at(0), ::bind);
  require(::listen(listener.fd(), 1) == 0, "listen");
  while (true) {
    const File caller(::accept(listener.fd(), nullptr, nullptr), "a caller");
    const File callee = tcp_socket(words.at(1), ::connect);
    const std::jthread back([&] { carry(callee, caller, latency); });
    carry(caller, callee, latency);
  }
}

}  // namespace trlmdb::bench
