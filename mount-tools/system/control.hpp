#pragma once

#include <atomic>
#include <boost/json/object.hpp>
#include <chrono>
#include <functional>
#include <future>
#include <list>
#include <optional>
#include <string>
#include <thread>

#include "engine/base/file.hpp"

// How commands talk to a running daemon: one line of JSON each way, over a socket in the store.
// It is private to one release.
namespace trlmdb::tools {

namespace json = boost::json;

enum class Daemon { mount, replicator };

class ControlClient {
 public:
  // Empty if no such daemon runs.
  static std::optional<ControlClient> connect(const std::string& store, Daemon daemon);

  // The daemon that speaks for the node: a replicator of its own, or else the mount.
  static std::optional<ControlClient> connect(const std::string& store);

  pid_t process() const;

  // Can be called once. Throws what the daemon threw.
  json::object ask(const json::object& request,
                   std::chrono::milliseconds timeout = std::chrono::seconds(30)) const;

 private:
  explicit ControlClient(File socket) : socket_(std::move(socket)) {}

  File socket_;
};

// Answers only root and the store's owner, each on a thread of its own.
class ControlServer {
 public:
  // `cancelled` says that the caller has gone, or that the server is stopping.
  using Handler =
      std::function<json::object(const json::object& request, const std::function<bool()>& cancelled)>;

  // The caller must hold the daemon's role in the store's locks: an old socket is replaced.
  ControlServer(const std::string& store, Daemon daemon, Handler handler);
  ~ControlServer();
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

 private:
  void accept_callers();
  void serve(const File& caller) const;

  File folder_;
  std::string path_;
  File listener_;
  Handler handler_;
  std::atomic<bool> stopping_ = false;
  std::list<std::future<void>> calls_;
  std::thread thread_;
};

}  // namespace trlmdb::tools
