#pragma once

#include <string>

#include "fs/types.hpp"

// The process that repeats changes on the mount: see fs/echo.hpp. It is the daemon's program under another
// name. It reads the mount point from its standard input, then one message for each happening, and answers
// each with a byte.
namespace trlmdb::fs::echo_helper {

inline constexpr const char* program_name = "trlmdb-inotify";
// Only the helper's own daemon has this xattr, and only for it. So no other folder is ever touched.
inline constexpr const char* proof_xattr = "user.trlmdb.echo";

inline constexpr char leave = '.';  // The message after which it holds nothing of the mount.
inline constexpr int met_the_cache = 1;

std::string encode(const Happening& happening);
int run();

}  // namespace trlmdb::fs::echo_helper
