#pragma once

#include <atomic>
#include <functional>
#include <future>
#include <list>
#include <map>
#include <optional>
#include <string>
#include <thread>

#include "engine/base/file.hpp"

// A small HTTP server on loopback: one request on each connection, and a thread for it.
namespace trlmdb::tools::web {

inline constexpr size_t max_header_size = size_t{64} << 10;
inline constexpr size_t max_body_size = size_t{8} << 20;

struct HttpRequest {
  std::string method;
  std::string target;
  std::multimap<std::string, std::string> headers;  // Their names are in lower case.
  std::string body{};

  std::optional<std::string> header(const std::string& name) const;  // Repeats are joined.
  std::string_view path() const { return std::string_view(target).substr(0, target.find('?')); }
  std::map<std::string, std::string> query() const;
};

struct HttpResponse {
  using Sink = std::function<void(std::string_view)>;

  unsigned status = 200;
  std::map<std::string, std::string> headers{};
  std::string body{};
  // Instead of `body`: gives `streamed_size` bytes in parts. It waits for the browser meanwhile.
  std::function<void(const Sink&)> stream{};
  uint64_t streamed_size = 0;
};

// What is served. Thread-safe.
class HttpSite {
 public:
  virtual ~HttpSite() = default;

  // An answer that needs no body, and grants no access. The body is read only if there is none.
  virtual std::optional<HttpResponse> screen(const HttpRequest& request) = 0;
  virtual HttpResponse answer(const HttpRequest& request) = 0;
  virtual HttpResponse failure(unsigned status, std::string_view reason) = 0;
};

class HttpServer {
 public:
  explicit HttpServer(uint16_t port);  // Zero for any that is free.
  ~HttpServer();
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;

  uint16_t port() const;
  void start(HttpSite& site);  // Borrows it.

 private:
  struct Caller {
    File socket;
    std::atomic<bool> is_admitted = false;
    std::future<void> served{};
  };

  void accept_callers(HttpSite& site);

  File listener_;
  std::atomic<bool> stopping_ = false;
  std::list<Caller> callers_;
  std::thread thread_;
};

}  // namespace trlmdb::tools::web
