#pragma once

#include <array>
#include <optional>
#include <string>

namespace trlmdb::replication::bucket {

// The recovery key, and the sealing that is done with it.
class RecoveryKey {
 public:
  static constexpr size_t sealing_overhead = 40;
  static constexpr std::string_view text_prefix = "trlmdb-key1-";

  static RecoveryKey generate();
  static RecoveryKey parse(std::string_view text);  // Throws EINVAL, and does not repeat the text.
  std::string text() const;

  // Stands for `what` in an object's name, and says nothing about it.
  std::string alias(std::string_view what) const;
  std::string id() const { return alias({}); }

  // What is sealed opens only under the same name and at the same offset. It is appended to `object`.
  void seal(std::string& object, std::string_view name, std::string_view plain) const;
  std::optional<std::string> open(std::string_view sealed, std::string_view name, uint64_t offset = 0) const;

 private:
  using Secret = std::array<unsigned char, 32>;
  explicit RecoveryKey(std::string_view secret);

  std::string secret_;
  Secret for_sealing_{};
  Secret for_names_{};
};

}  // namespace trlmdb::replication::bucket
