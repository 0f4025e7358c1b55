#include "mount-tools/system/utc_time.hpp"

#include <fmt/chrono.h>

namespace trlmdb::tools {

std::string utc_time(Instant time) {
  const FileTime exact = time.file_time();
  return fmt::format("{:%Y-%m-%dT%H:%M:%S}.{:09}Z", fmt::gmtime(exact.seconds), exact.nanoseconds);
}

}  // namespace trlmdb::tools
