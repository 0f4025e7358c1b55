#include "mount-tools/commands/terminal.hpp"

#include <fmt/chrono.h>
#include <unistd.h>

#include <boost/json/serialize.hpp>
#include <utility>

#include "engine/base/text.hpp"
#include "mount-tools/commands/output_queue.hpp"

namespace trlmdb::tools {
namespace {

constexpr auto progress_interval = std::chrono::milliseconds(100);
constexpr const char* erase_line = "\r\x1b[K";

bool progress_is_showing = false;

OutputQueue output(STDOUT_FILENO);
OutputQueue errors(STDERR_FILENO);

// With nobody to hear it, there is nobody to tell that it failed.
void say(std::string_view text) noexcept {
  try {
    errors.add(text);
    errors.offer();
  } catch (const std::exception&) {
    errors = OutputQueue(STDERR_FILENO);
  }
}

void hide_progress() {
  if (std::exchange(progress_is_showing, false)) say(erase_line);
}

}  // namespace

void print(std::string_view text) {
  hide_progress();
  output.add(text);
  if (output_is_terminal()) output.offer();
}

void print_line(std::string_view line) {
  print(std::string(line) + '\n');
}

void print_json(const json::object& object) {
  print_line(json::serialize(object));
}

void print_error_line(std::string_view line) {
  hide_progress();
  say(std::string(line) + '\n');
}

void flush_output() {
  output.drain();
}

void print_now(std::string_view text) {
  hide_progress();
  output.drain();
  File(::dup(STDOUT_FILENO), "the output").write(text);
}

void flush_errors() noexcept {
  try {
    errors.drain();
  } catch (const std::exception&) {
    return;
  }
}

File standard_input() {
  return {::dup(STDIN_FILENO), "standard input"};
}

bool is_confirmed(std::string_view question, const File& input) {
  flush_output();
  flush_errors();
  File(::dup(STDERR_FILENO), "the terminal").write(std::string(question) + " [y/N] ");
  std::string answer;
  for (std::string letter; answer.size() < 16 && !(letter = input.read(1)).empty() && letter != "\n";)
    answer += letter;
  answer = lower_case(answer);
  return answer == "y" || answer == "yes";
}

bool output_is_terminal() {
  static const bool is_terminal = ::isatty(STDOUT_FILENO) != 0;
  return is_terminal;
}

std::string coloured(Colour colour, std::string_view text) {
  static const bool wanted = output_is_terminal() && std::getenv("NO_COLOR") == nullptr;
  return wanted ? fmt::format("\x1b[{}m{}\x1b[m", static_cast<int>(colour), text) : std::string(text);
}

std::string local_time(Instant time) {
  return fmt::format("{:%Y-%m-%d %H:%M:%S %z}", fmt::localtime(time.file_time().seconds));
}

ProgressLine::ProgressLine()
    : enabled_(::isatty(STDERR_FILENO) != 0),
      next_update_(std::chrono::steady_clock::now() + progress_interval) {}

ProgressLine::~ProgressLine() {
  hide_progress();
}

void ProgressLine::update(std::string_view stage, uint64_t done, uint64_t total) {
  if (!enabled_ || std::chrono::steady_clock::now() < next_update_) return;
  next_update_ = std::chrono::steady_clock::now() + progress_interval;
  const std::string amount =
      total > 0 ? fmt::format("{}%", std::min<uint64_t>(99, 100 * done / total)) : std::to_string(done);
  say(fmt::format("{}{}: {}", erase_line, stage, amount));
  progress_is_showing = true;
}

Progress ProgressLine::callback() {
  return std::bind_front(&ProgressLine::update, this);
}

}  // namespace trlmdb::tools
