#pragma once

#include <string>

namespace trlmdb {

// One zstd frame. With a `base` it is a delta, which needs the same base to be read.
std::string compressed(std::string_view bytes, int level, std::string_view base = {});

// Throws EBADMSG if it is malformed or larger than `limit`. Other damage is for the caller to find.
std::string decompressed(std::string_view frame, size_t limit, std::string_view base = {});

}  // namespace trlmdb
