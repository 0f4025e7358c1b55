#pragma once

#include "replication/bucket/sync/context.hpp"

// Noticing that a bucket has lost what this node knows to have been there.
namespace trlmdb::replication::bucket {

// The first of the epoch's segments or packs after `after` that the page should show and does not, or shows
// with another size, if fetching it bears that out.
std::optional<std::string> find_loss(const Context& context, const std::string& in_folder,
                                     const std::string& after, const Page& page);

// Goes through the whole bucket, one request at a time.
class Audit {
 public:
  explicit Audit(const Context& context) : context_(context) {}

  bool is_done() const { return stage_ == Stage::done; }
  void restart();
  std::optional<std::string> step();  // What is lost, if anything.

 private:
  enum class Stage { mark, log, packs, done };

  const Context& context_;
  Stage stage_ = Stage::mark;
  std::string after_;
};

}  // namespace trlmdb::replication::bucket
