#pragma once

#include <string>
#include <vector>

#include "tests/support/support.hpp"

namespace trlmdb::test {

// A folder in which bash scripts drive the real programs, with the helpers of prelude.sh.
// At the end it forces off the mounts in it, and kills what its scripts left running.
class Sandbox {
 public:
  Sandbox();
  ~Sandbox();
  Sandbox(const Sandbox&) = delete;
  Sandbox& operator=(const Sandbox&) = delete;

  // Any command that fails fails the test. Returns standard output.
  std::string run(std::string_view script, const char* file = __builtin_FILE(), int line = __builtin_LINE());

  void set(std::string_view variable, uint64_t value);
  std::string at(std::string_view name) const { return folder_ / name; }

  // Free on loopback, and known to scripts as PORT1 to PORT5.
  uint16_t port(size_t number) const { return ports_.at(number - 1); }

 private:
  std::string logs() const;

  TempDir folder_{true};
  std::vector<uint16_t> ports_;
  std::string variables_;
  std::vector<pid_t> process_groups_;
};

}  // namespace trlmdb::test
