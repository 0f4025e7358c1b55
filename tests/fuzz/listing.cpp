#include <utility>

#include "replication/bucket/objects/s3_replies.hpp"
#include "tests/fuzz/fuzz.hpp"

void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication::bucket;
  require(parse_error_code(input).find_first_of(" \n\x1b") == std::string::npos);
  std::string last = "a";
  for (const Listed& object : parse_listing(input, last, 0).page.objects) {
    require(std::exchange(last, object.name) < object.name);
  }
}
