// Stands before an S3 server on loopback, notes each request, and spoils some of them as a file says.
// Usage: s3_proxy PORT SERVER_PORT FAULT_FILE REQUESTS_FILE
#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <fstream>
#include <iostream>
#include <map>
#include <mutex>
#include <regex>
#include <thread>

#include "engine/base/error.hpp"
#include "engine/base/file.hpp"

namespace {

using trlmdb::File;

File loopback_socket(const std::string& port, int (*attach)(int, const sockaddr*, socklen_t)) {
  File socket(::socket(AF_INET, SOCK_STREAM, 0), "a socket");
  const sockaddr_in address{
      AF_INET, htons(static_cast<uint16_t>(std::stoi(port))), {htonl(INADDR_LOOPBACK)}, {}};
  if (attach(socket.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0)
    trlmdb::throw_errno("cannot use port", port);
  return socket;
}

bool receive_more(const File& socket, std::string& bytes) {
  std::array<char, 65536> buffer{};
  const ssize_t size = ::recv(socket.fd(), buffer.data(), buffer.size(), 0);
  if (size > 0) bytes.append(buffer.data(), static_cast<size_t>(size));
  return size > 0;
}

std::string receive_all(const File& socket) {
  std::string bytes;
  while (receive_more(socket, bytes)) continue;
  return bytes;
}

void send_all(const File& socket, std::string_view bytes) {
  ::send(socket.fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

// Empty if the caller has gone.
std::string receive_request(const File& caller) {
  std::string request;
  while (request.find("\r\n\r\n") == std::string::npos) {
    if (!receive_more(caller, request)) return "";
  }
  std::string head = request.substr(0, request.find("\r\n\r\n") + 2);
  std::string body = request.substr(head.size() + 2);
  if (const size_t expect = head.find("Expect: "); expect != std::string::npos) {
    head.erase(expect, head.find('\n', expect) + 1 - expect);
    send_all(caller, "HTTP/1.1 100 Continue\r\n\r\n");
  }
  const std::string_view field = "Content-Length: ";
  const size_t length = head.find(field);
  while (length != std::string::npos && body.size() < std::stoul(head.substr(length + field.size()))) {
    if (!receive_more(caller, body)) return "";
  }
  return head + "Connection: close\r\n\r\n" + body;
}

std::string fault_for(const std::string& line, const std::string& file) {
  static std::mutex mutex;
  static std::map<std::string, int> times_used;
  const std::lock_guard lock(mutex);
  std::string fault;
  std::string pattern;
  int times = 0;
  std::string id;
  std::ifstream(file) >> fault >> pattern >> times >> id;
  return std::regex_search(line, std::regex(pattern)) && times_used[fault + id]++ < times ? fault : "";
}

void serve(const File& caller, const std::vector<std::string>& words) {
  const std::string request = receive_request(caller);
  if (request.empty()) return;
  const std::string line = request.substr(0, request.find(" HTTP/"));
  const std::string fault = fault_for(line, words.at(3));
  File(words.at(4), O_WRONLY | O_APPEND).write(fmt::format("{} {} {}\n", line, fault, request.size()));

  const std::map<std::string, int> errors{{"InternalError", 500},
                                          {"SlowDown", 503},
                                          {"ExpiredToken", 400},
                                          {"RequestTimeTooSkewed", 403},
                                          {"TemporaryRedirect", 307}};
  if (const auto error = errors.find(fault); error != errors.end()) {
    // Real servers repeat the request in their errors, credentials and all.
    const std::string body = fmt::format("<Error><Code>{}</Code><Message>{}</Message></Error>", fault,
                                         request.substr(0, request.find("\r\n\r\n")));
    return send_all(
        caller,
        fmt::format(
            "HTTP/1.1 {} Error\r\nDate: Thu, 01 Jan 2015 00:00:00 GMT\r\nLocation: http://127.0.0.1:{}/\r\n"
            "Connection: close\r\nContent-Length: {}\r\n\r\n{}",
            error->second, words.at(2), body.size(), body));
  }
  if (fault == "hang") return void(receive_all(caller));
  if (fault == "slow") std::this_thread::sleep_for(std::chrono::milliseconds(300));
  const File server = loopback_socket(words.at(2), ::connect);
  send_all(server, request);
  const std::string reply = receive_all(server);
  send_all(caller, reply.substr(0, fault == "lose" ? 0 : fault == "cut" ? reply.size() - 1 : reply.size()));
}

}  // namespace

int main(int argc, char** argv) try {
  const std::vector<std::string> words(argv, argv + argc);
  const File listener = loopback_socket(words.at(1), ::bind);
  ::listen(listener.fd(), SOMAXCONN);
  while (true)
    std::thread(serve, File(::accept(listener.fd(), nullptr, nullptr), "a caller"), words).detach();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
