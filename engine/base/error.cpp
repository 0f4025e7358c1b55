#include "engine/base/error.hpp"

#include <fmt/core.h>

#include <system_error>

#include "engine/base/printable.hpp"

namespace trlmdb {

void throw_errno(std::string_view action, std::string_view path) {
  const int code = errno;
  throw Error(code, fmt::format("{}{}{}: {}", action, path.empty() ? "" : " ", printable(path),
                                std::generic_category().message(code)));
}

bool is_sound(const std::function<void()>& work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    // A damaged key or path is refused as a bad argument would be.
    if (error.code() != EBADMSG && error.code() != EINVAL && error.code() != ENAMETOOLONG) throw;
    return false;
  }
}

bool while_there_is_room(const std::function<void()>& work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    if (error.code() != ENOSPC && error.code() != EDQUOT) throw;
    return false;
  }
}

}  // namespace trlmdb
