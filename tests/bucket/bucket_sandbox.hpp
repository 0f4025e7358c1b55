#pragma once

#include <sched.h>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

// Moves this process into a network namespace of its own, and runs the server there while it lives.
class S3Server {
 public:
  S3Server() {
    BOOST_REQUIRE(::unshare(CLONE_NEWNET) == 0);
    home_.emplace().run("\"$SOURCE/tests/bucket/s3-server.sh\" start server");
    ::setenv("S3_CERTIFICATE", home_->at("server/certificate.pem").c_str(), 1);
  }

 private:
  std::optional<Sandbox> home_;
};

// Its scripts have the helpers of s3.sh, and a prefix of their own.
struct BucketSandbox : Sandbox {
  BucketSandbox() { set("PREFIX", random_number()); }

  std::string run(std::string_view script, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
    return Sandbox::run(std::string(". \"$SOURCE/tests/bucket/s3.sh\"\n").append(script), file, line);
  }
};

#define BUCKET_TEST_SUITE(name) \
  BOOST_FIXTURE_TEST_SUITE(name, BucketSandbox, NEEDS_ROOT* boost::unit_test::fixture<S3Server>())

}  // namespace trlmdb::test
