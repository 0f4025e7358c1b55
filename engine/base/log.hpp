#pragma once

#include <string_view>

namespace trlmdb {

enum class Severity { info, warning, error };

// Called from any thread. The default writes warnings and errors to standard error.
using LogSink = void (*)(Severity, std::string_view message);
void set_log_sink(LogSink sink);

void log(Severity severity, std::string_view message);

}  // namespace trlmdb
