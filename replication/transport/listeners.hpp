#pragma once

#include <list>

#include "replication/transport/lookup.hpp"

namespace trlmdb::replication {

// The ports that a node has open. An address that is not up yet, or a name that cannot be found yet, is tried
// again until it is. It lives on the network's thread.
class Listeners {
 public:
  enum class For { anyone, members };
  using OnCaller = std::function<void(Tcp::socket, For)>;

  Listeners(asio::io_context& io, OnCaller on_caller) : io_(io), on_caller_(std::move(on_caller)) {}

  // Throws if `port` is taken, and the old ports stay.
  void follow(const Config& config);
  void tick();

  std::vector<Address> addresses() const;  // At which others may reach them.
  std::vector<std::string> problems() const;

 private:
  enum class Need { must, should, may };

  struct Wish {
    Address address;
    For callers;
    Need need;

    bool operator==(const Wish&) const = default;
  };

  struct Pending {
    Wish wish;
    std::optional<Lookup> lookup{};
    std::string problem{};
  };

  struct Port {
    Tcp::acceptor acceptor;
    Tcp::endpoint endpoint;
    Wish wish;
    bool accepting = false;
  };

  static std::vector<Wish> wishes_of(const Config& config);
  void open_all(const std::vector<Wish>& wishes);
  bool try_to_open(Pending& pending, std::chrono::milliseconds patience);
  ErrorCode open(Tcp::endpoint endpoint, const Wish& wish);
  void accept(const std::shared_ptr<Port>& port);

  asio::io_context& io_;
  OnCaller on_caller_;
  std::vector<Wish> wishes_;
  std::list<Pending> pending_;
  std::vector<std::shared_ptr<Port>> ports_;
  std::chrono::steady_clock::time_point next_try_;
};

}  // namespace trlmdb::replication
