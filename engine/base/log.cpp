#include "engine/base/log.hpp"

#include <atomic>
#include <cstdio>

namespace trlmdb {
namespace {

void to_standard_error(Severity severity, std::string_view message) {
  if (severity == Severity::info) return;
  std::fprintf(stderr, "trlmdb: %.*s\n", static_cast<int>(message.size()), message.data());
}

std::atomic<LogSink> current_sink = to_standard_error;

}  // namespace

void set_log_sink(LogSink sink) {
  current_sink = sink;
}

void log(Severity severity, std::string_view message) {
  current_sink.load()(severity, message);
}

}  // namespace trlmdb
