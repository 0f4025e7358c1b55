#include "error.hpp"

#include <fmt/core.h>

#include <system_error>

#include "text.hpp"

namespace trlmdb {

void throw_errno(std::string_view action, std::string_view path) {
  const int code = errno;
  throw Error(code, fmt::format("{}{}{}: {}", action, path.empty() ? "" : " ", printable(path),
                                std::generic_category().message(code)));
}

}  // namespace trlmdb
