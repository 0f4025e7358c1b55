#include "mount-tools/web/http.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <ranges>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::tools::web {
namespace {

namespace http = boost::beast::http;
using namespace std::chrono_literals;
using Deadline = std::chrono::steady_clock::time_point;

constexpr auto time_for_a_request = 10s;
constexpr auto longest_download_pause = 60s;
constexpr auto time_to_hang_up = 1s;
constexpr size_t max_callers = 128;

Deadline in(std::chrono::seconds time) {
  return std::chrono::steady_clock::now() + time;
}

std::string percent_decoded(std::string_view text) {
  std::string bytes;
  while (!text.empty()) {
    const auto byte = text.front() == '%' && text.size() >= 3 ? from_hex(text.substr(1, 2)) : std::nullopt;
    bytes += byte ? byte->front() : text.front() == '+' ? ' ' : text.front();
    text.remove_prefix(byte ? 3 : 1);
  }
  return bytes;
}

struct Refusal {
  unsigned status;
  std::string_view reason;
};
struct CallerHasGone {};

// One request and its response.
class Conversation {
 public:
  Conversation(const File& socket, HttpSite& site) : socket_(socket), site_(site) {
    parser_.header_limit(max_header_size);
    parser_.body_limit(max_body_size);
  }

  void run(std::atomic<bool>& is_admitted) {
    try {
      respond(is_admitted);
      // Closing with bytes unread would reset the connection, and the caller might never see the answer.
      ::shutdown(socket_.fd(), SHUT_WR);
      for (const Deadline deadline = in(time_to_hang_up); receive(deadline);) buffer_.clear();
    } catch (const CallerHasGone&) {
      ::shutdown(socket_.fd(), SHUT_RDWR);
    }
  }

 private:
  bool await(short event, Deadline deadline) const {
    pollfd socket{socket_.fd(), event, 0};
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now());
    return left.count() > 0 && ::poll(&socket, 1, static_cast<int>(left.count())) > 0;
  }

  bool receive(Deadline deadline) {
    if (!await(POLLIN, deadline)) return false;
    const auto space = buffer_.prepare(max_header_size);
    const ssize_t size = ::recv(socket_.fd(), space.data(), space.size(), 0);
    if (size <= 0) throw CallerHasGone();
    buffer_.commit(static_cast<size_t>(size));
    return true;
  }

  void send(std::string_view bytes) const {
    while (!bytes.empty()) {
      if (!await(POLLOUT, in(longest_download_pause))) throw CallerHasGone();
      const ssize_t size = ::send(socket_.fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
      if (size < 0 && errno != EAGAIN) throw CallerHasGone();
      bytes.remove_prefix(static_cast<size_t>(std::max<ssize_t>(size, 0)));
    }
  }

  void parse_until(const std::function<bool()>& is_enough) {
    while (!is_enough()) {
      boost::beast::error_code error = http::error::need_more;
      if (buffer_.size() > 0) {
        error = {};
        const size_t taken = parser_.put(buffer_.data(), error);
        buffer_.consume(taken);
        parsed_size_ += taken;
      }
      if (error == http::error::header_limit) throw Refusal{431, "a request may have 64 KiB of headers"};
      const bool is_padded = parsed_size_ + buffer_.size() > 2 * max_body_size;
      if (error == http::error::body_limit || is_padded)
        throw Refusal{413, "a request may have 8 MiB of body"};
      if (error && error != http::error::need_more) throw Refusal{400, "that is not HTTP"};
      if (!error || receive(deadline_)) continue;
      // Browsers open connections that they never use.
      if (!parser_.got_some()) throw CallerHasGone();
      throw Refusal{408, "a request must arrive within 10 s"};
    }
  }

  HttpResponse response_to_request(std::atomic<bool>& is_admitted) {
    parse_until([&] { return parser_.is_header_done(); });
    auto& message = parser_.get();
    HttpRequest request{std::string(message.method_string()), std::string(message.target()), {}};
    for (const auto& field : message)
      request.headers.emplace(lower_case(std::string(field.name_string())), std::string(field.value()));
    if (auto response = site_.screen(request)) return std::move(*response);
    is_admitted = true;
    if (request.header("expect") == "100-continue") send("HTTP/1.1 100 Continue\r\n\r\n");
    parse_until([&] { return parser_.is_done(); });
    request.body = std::move(message.body());
    return site_.answer(request);
  }

  void send_head(const HttpResponse& response) {
    std::string head =
        fmt::format("HTTP/1.1 {} {}\r\nConnection: close\r\nContent-Length: {}\r\n", response.status,
                    std::string(http::obsolete_reason(http::int_to_status(response.status))),
                    response.stream ? response.streamed_size : response.body.size());
    for (const auto& [name, value] : response.headers) head += fmt::format("{}: {}\r\n", name, value);
    has_begun_ = true;
    send(head + "\r\n" + response.body);
  }

  void respond(std::atomic<bool>& is_admitted) {
    try {
      const HttpResponse response = response_to_request(is_admitted);
      // The head waits for the first part, so that content which cannot be had is an error like any other.
      if (response.stream) {
        response.stream([&](std::string_view part) {
          if (!has_begun_) send_head(response);
          send(part);
        });
      }
      if (!has_begun_) send_head(response);
    } catch (const Refusal& refusal) {
      send_head(site_.failure(refusal.status, refusal.reason));
    } catch (const std::exception& error) {
      if (has_begun_) throw CallerHasGone();
      send_head(site_.failure(500, error.what()));
    }
  }

  const File& socket_;
  HttpSite& site_;
  const Deadline deadline_ = in(time_for_a_request);
  boost::beast::flat_buffer buffer_;
  http::request_parser<http::string_body> parser_;
  size_t parsed_size_ = 0;
  bool has_begun_ = false;
};

}  // namespace

std::optional<std::string> HttpRequest::header(const std::string& name) const {
  std::optional<std::string> joined;
  for (auto [field, end] = headers.equal_range(name); field != end; ++field)
    joined = joined ? *joined + ", " + field->second : field->second;
  return joined;
}

std::map<std::string, std::string> HttpRequest::query() const {
  std::map<std::string, std::string> fields;
  const std::string_view text = std::string_view(target).substr(std::min(path().size() + 1, target.size()));
  for (const auto piece : std::views::split(text, '&')) {
    const std::string_view field(piece.begin(), piece.end());
    const size_t equals = std::min(field.find('='), field.size());
    fields[percent_decoded(field.substr(0, equals))] =
        percent_decoded(field.substr(std::min(equals + 1, field.size())));
  }
  return fields;
}

HttpServer::HttpServer(uint16_t port)
    : listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "a socket") {
  const int on = 1;
  ::setsockopt(listener_.fd(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  if (::bind(listener_.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      ::listen(listener_.fd(), SOMAXCONN) != 0)
    throw_errno("cannot listen on port", std::to_string(port));
}

HttpServer::~HttpServer() {
  stopping_ = true;
  ::shutdown(listener_.fd(), SHUT_RDWR);
  if (thread_.joinable()) thread_.join();
  for (const Caller& caller : callers_) ::shutdown(caller.socket.fd(), SHUT_RDWR);
}

uint16_t HttpServer::port() const {
  sockaddr_in address{};
  socklen_t size = sizeof address;
  ::getsockname(listener_.fd(), reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin_port);
}

void HttpServer::start(HttpSite& site) {
  thread_ = std::thread([this, &site] { accept_callers(site); });
}

void HttpServer::accept_callers(HttpSite& site) {
  while (!stopping_) {
    const int descriptor = ::accept4(listener_.fd(), nullptr, nullptr, SOCK_CLOEXEC);
    callers_.remove_if(
        [](const Caller& caller) { return caller.served.wait_for(0s) == std::future_status::ready; });
    if (descriptor < 0) {
      std::this_thread::sleep_for(10ms);
      continue;
    }
    File socket(descriptor, "a browser");
    // Whoever has no token must not be able to keep the owner out by holding connections.
    if (callers_.size() >= max_callers) {
      const auto stranger =
          std::ranges::find_if(callers_, [](const Caller& caller) { return !caller.is_admitted; });
      if (stranger == callers_.end()) continue;
      ::shutdown(stranger->socket.fd(), SHUT_RDWR);
      callers_.erase(stranger);
    }
    Caller& caller = callers_.emplace_back();
    caller.socket = std::move(socket);
    caller.served = std::async(
        std::launch::async, [&caller, &site] { Conversation(caller.socket, site).run(caller.is_admitted); });
  }
}

}  // namespace trlmdb::tools::web
