#pragma once

#include <string>
#include <string_view>

namespace trlmdb {

// Bytes as text that is safe in a terminal, a log and JSON. UTF-8 stays as it is; a backslash is
// doubled; control characters and stray bytes become \xHH. `printf %b` gives the bytes back.
std::string printable(std::string_view bytes);
std::string printable_but(std::string_view bytes,
                          std::string_view kept);  // Those characters stay as they are.

bool is_utf8(std::string_view bytes);

}  // namespace trlmdb
