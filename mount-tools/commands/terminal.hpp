#pragma once

#include <boost/json/object.hpp>
#include <chrono>
#include <string>
#include <string_view>

#include "engine/base/file.hpp"
#include "engine/base/progress.hpp"
#include "engine/base/text.hpp"
#include "engine/model/operation.hpp"
#include "mount-tools/actions/forms.hpp"
#include "mount-tools/system/utc_time.hpp"

// What commands print.
namespace trlmdb::tools {

// Throw if standard output cannot take it. They never wait for its reader.
void print(std::string_view text);
void print_line(std::string_view line);
void print_json(const json::object& object);
void print_error_line(std::string_view line);
// These wait, so no transaction may be open.
void print_now(std::string_view text);
void flush_output();
void flush_errors() noexcept;

bool output_is_terminal();

File standard_input();
bool is_confirmed(std::string_view question, const File& input);  // Asks on standard error.

// Colours only on a terminal, and not under NO_COLOR.
enum class Colour { red = 31, green = 32, yellow = 33, cyan = 36, bold = 1 };
std::string coloured(Colour colour, std::string_view text);

std::string local_time(Instant time);  // For people, and still a valid WHEN.

// One line on standard error that keeps rewriting itself, if that is a terminal. It goes away
// before any other output, and at the end.
class ProgressLine {
 public:
  ProgressLine();
  ~ProgressLine();
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;

  void update(std::string_view stage, uint64_t done, uint64_t total);
  Progress callback();

 private:
  const bool enabled_;
  std::chrono::steady_clock::time_point next_update_;
};

}  // namespace trlmdb::tools
