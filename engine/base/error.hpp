#pragma once

#include <cerrno>
#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace trlmdb {

// Every failure. code() is an errno value, or one of LMDB's negative codes.
class Error : public std::runtime_error {
 public:
  Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}

  int code() const { return code_; }

 private:
  int code_;
};

// Throws the current errno as "ACTION PATH: cause".
[[noreturn]] void throw_errno(std::string_view action, std::string_view path = {});

// Whether `work` finished without meeting a damaged record.
bool is_sound(const std::function<void()>& work);

// Whether `work` finished without running out of space.
bool while_there_is_room(const std::function<void()>& work);

}  // namespace trlmdb
