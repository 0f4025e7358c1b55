#include "tests/support/support.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <thread>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::test {
namespace {

constexpr uint64_t roomy = uint64_t{4} << 30;

std::mutex log_mutex;
std::string log_text;

bool has_room_in_memory() {
  std::error_code missing;
  return std::filesystem::space("/dev/shm", missing).available > roomy && !missing;
}

}  // namespace

TempDir::TempDir(bool on_disk) {
  const std::filesystem::path parent =
      !on_disk && has_room_in_memory() ? "/dev/shm" : std::filesystem::temp_directory_path();
  path_ = std::filesystem::canonical(parent) / "trlmdb-test-XXXXXX";
  if (::mkdtemp(path_.data()) == nullptr) throw_errno("cannot create", path_);
}

TempDir::~TempDir() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

uint64_t first_seed() {
  const char* const given = std::getenv("TRLMDB_SEED");
  const uint64_t seed = given != nullptr ? parse_number(given).value() : 1;
  std::cout << boost::unit_test::framework::current_test_case().p_name << ": TRLMDB_SEED=" << seed
            << std::endl;
  return seed;
}

uint64_t scale(uint64_t usual, uint64_t in_soak) {
  return std::getenv("TRLMDB_SOAK") != nullptr ? in_soak : usual;
}

std::string Random::bytes(size_t count) {
  std::string bytes;
  while (bytes.size() < count) bytes += view(big_endian(next()));
  bytes.resize(count);
  return bytes;
}

bool eventually(const std::function<bool()>& holds, std::chrono::seconds deadline) {
  const auto end = std::chrono::steady_clock::now() + deadline;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

Error failure_of(const std::function<void()>& work) {
  try {
    work();
    return {0, "it succeeded"};
  } catch (const Error& error) {
    return error;
  }
}

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

std::string read_file(const std::string& path) {
  const File file(path, O_RDONLY);
  std::string bytes;
  for (std::string part; !(part = file.read(65536)).empty();) bytes += part;
  return bytes;
}

void write_file(const std::string& path, std::string_view bytes) {
  File(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644), path).write(bytes);
}

std::string fixture(std::string_view name) {
  return std::string(TRLMDB_SOURCE_DIR "/tests/fixtures/").append(name);
}

LogCapture::LogCapture() {
  const std::lock_guard lock(log_mutex);
  log_text.clear();
  set_log_sink([](Severity, std::string_view message) {
    const std::lock_guard guard(log_mutex);
    log_text.append(message) += '\n';
  });
}

LogCapture::~LogCapture() {
  set_log_sink([](Severity, std::string_view message) { std::cerr << message << '\n'; });
}

std::string LogCapture::text() {
  const std::lock_guard lock(log_mutex);
  return log_text;
}

bool skip_unless(bool holds, std::string_view needed, boost::unit_test::test_unit_id id) {
  if (holds) return true;
  std::cout << "SKIPPED, as it needs " << needed << ": "
            << boost::unit_test::framework::get<boost::unit_test::test_unit>(id).full_name() << '\n';
  return false;
}

boost::test_tools::assertion_result is_root(boost::unit_test::test_unit_id id) {
  return skip_unless(::geteuid() == 0, "root", id);
}

}  // namespace trlmdb::test
