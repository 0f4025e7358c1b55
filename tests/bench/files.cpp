#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <future>
#include <thread>

#include "engine/base/file.hpp"
#include "engine/base/hash.hpp"
#include "tests/bench/bench.hpp"

namespace trlmdb::bench {
namespace {

using namespace std::chrono_literals;

constexpr size_t small_size = 1024;
constexpr size_t mebibyte = size_t{1} << 20;
constexpr uint64_t synced_writes = 300;
constexpr uint64_t probes = 5000;

void save(const std::string& path, std::string_view bytes, bool synced = false) {
  const int file = ::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0644);
  require(::write(file, bytes.data(), bytes.size()) == std::ssize(bytes) && (!synced || ::fsync(file) == 0) &&
              ::close(file) == 0,
          path);
}

bool holds(const std::string& path, std::string_view expected) {
  std::array<char, 2 * small_size> buffer;
  const int file = ::open(path.c_str(), O_RDONLY);
  if (file < 0) return false;
  const ssize_t size = ::read(file, buffer.data(), buffer.size());
  ::close(file);
  return size >= 0 && expected == std::string_view(buffer.data(), static_cast<size_t>(size));
}

template <class Condition>
void await(const std::string& path, Condition arrived) {
  const auto deadline = std::chrono::steady_clock::now() + 5min;
  while (!arrived()) {
    require(std::chrono::steady_clock::now() < deadline, path);
    std::this_thread::sleep_for(200us);
  }
}

void await_content(const std::string& path, std::string_view expected) {
  await(path, [&] { return holds(path, expected); });
}

// Made in advance, so that making them is not measured.
std::vector<std::string> large_content(uint64_t mebibytes) {
  std::vector<std::string> parts;
  while (parts.size() < mebibytes) parts.push_back(pattern(random_number(), mebibyte));
  return parts;
}

void write_large(const std::string& path, const std::vector<std::string>& parts,
                 std::chrono::milliseconds pause = 0ms) {
  const File file(::open(path.c_str(), O_WRONLY | O_CREAT, 0644), path);
  for (const std::string& part : parts) {
    file.write(part);
    std::this_thread::sleep_for(pause);
  }
  require(::fsync(file.fd()) == 0, path);
}

void read_large(const File& file, const std::vector<std::string>& parts) {
  std::string buffer(mebibyte, '\0');
  for (const std::string& part : parts) {
    require(::read(file.fd(), buffer.data(), mebibyte) == std::ssize(part) && buffer == part, file.path());
  }
}

}  // namespace

void local(const Words& words) {
  const std::string& folder = words.at(0);
  const uint64_t files = number(words.at(1));
  std::filesystem::create_directory(folder);
  const auto name = [&](uint64_t index) { return folder + "/key-" + std::to_string(index % files); };
  const auto content = [&](uint64_t round, uint64_t index) {
    return pattern(round * files + index % files, small_size);
  };
  const auto rate = [](std::string_view metric, uint64_t count, auto step) {
    emit(metric, 1 / seconds_for_each(count, step));
  };
  const auto read_back = [&](uint64_t index) { require(holds(name(index), content(1, index)), name(index)); };
  struct stat status {};

  rate("create", files, [&](uint64_t index) { save(name(index), content(0, index)); });
  rate("overwrite", files, [&](uint64_t index) { save(name(index), content(1, index)); });
  rate("first_read", files, read_back);
  rate("warm_read", 2 * files, read_back);
  rate("stat", 2 * files, [&](uint64_t index) {
    require(::stat(name(index).c_str(), &status) == 0 && status.st_size == small_size, name(index));
  });
  rate("write_and_fsync", synced_writes, [&](uint64_t index) { save(name(index), content(2, index), true); });
  rate("unlink", files, [&](uint64_t index) { require(::unlink(name(index).c_str()) == 0, name(index)); });

  const std::vector<std::string> parts = large_content(number(words.at(2)));
  const auto mebibytes = static_cast<double>(parts.size());
  emit("large_write", mebibytes / seconds_for([&] { write_large(folder + "/large", parts); }));
  const File large(folder + "/large", O_RDONLY);
  ::posix_fadvise(large.fd(), 0, 0, POSIX_FADV_DONTNEED);
  emit("large_read", mebibytes / seconds_for([&] { read_large(large, parts); }));
}

void together(const Words& words) {
  const uint64_t files = number(words.at(2));
  const auto all_do = [&](std::string_view metric,
                          const std::function<void(const std::string&, uint64_t)>& step) {
    const double seconds = seconds_for([&] {
      std::vector<std::future<double>> programs(number(words.at(1)));
      for (size_t program = 0; program < programs.size(); program++) {
        const std::string folder = words.at(0) + "/program-" + std::to_string(program);
        std::filesystem::create_directory(folder);
        programs[program] = std::async(std::launch::async, [&, folder] {
          return seconds_for_each(files,
                                  [&](uint64_t index) { step(folder + '/' + std::to_string(index), index); });
        });
      }
      for (auto& program : programs) program.get();
    });
    emit(metric, static_cast<double>(files * number(words.at(1))) / seconds);
  };
  all_do("eight_creating",
         [](const std::string& path, uint64_t index) { save(path, pattern(index, small_size)); });
  all_do("eight_reading", [](const std::string& path, uint64_t index) {
    require(holds(path, pattern(index, small_size)), path);
  });
}

void lag(const Words& words) {
  std::vector<double> times_ms;
  for (uint64_t index = 0; index <= number(words.at(2)); index++) {
    const std::string content = pattern(random_number(), small_size);
    save(words.at(0) + "/lag", content);
    const double seconds = seconds_for([&] { await_content(words.at(1) + "/lag", content); });
    if (index > 0) times_ms.push_back(1e3 * seconds);  // The first may have waited for the connection.
    std::this_thread::sleep_for(std::chrono::milliseconds(20 + random_number() % 50));
  }
  std::ranges::sort(times_ms);
  emit("lag_median_ms", times_ms[times_ms.size() / 2]);
  emit("lag_p99_ms", times_ms[(times_ms.size() - 1) * 99 / 100]);
}

void burst(const Words& words) {
  const uint64_t files = number(words.at(2));
  const uint64_t first = random_number() >> 32;
  const auto name = [](uint64_t index) { return "/burst-" + std::to_string(index); };
  const double seconds = seconds_for([&] {
    for (uint64_t index = first; index < first + files; index++) {
      save(words.at(0) + name(index), pattern(index, small_size));
    }
    for (uint64_t index = first; index < first + files; index++) {
      await_content(words.at(1) + name(index), pattern(index, small_size));
    }
  });
  emit("burst", static_cast<double>(files) / seconds);
}

void transfer(const Words& words) {
  // Returns how long the writing took, and how long the peer needed after that.
  const auto send = [&](uint64_t mebibytes, std::chrono::milliseconds pause) {
    const std::vector<std::string> parts = large_content(mebibytes);
    const std::string name = "/large-" + std::to_string(random_number());
    const std::string copy = words.at(1) + name;
    const double writing = seconds_for([&] { write_large(words.at(0) + name, parts, pause); });
    const double arriving = seconds_for([&] {
      std::error_code absent;
      await(copy, [&] { return std::filesystem::file_size(copy, absent) == mebibytes * mebibyte; });
    });
    read_large(File(copy, O_RDONLY), parts);
    return std::pair(writing, arriving);
  };
  const uint64_t mebibytes = number(words.at(2));
  const auto [writing, arriving] = send(mebibytes, 0ms);
  emit("large_transfer", static_cast<double>(mebibytes) / (writing + arriving));
  emit("lag_of_a_slowly_written_file_ms", 1e3 * send(mebibytes / 2, 25ms).second);
}

void probe(const Words& words) {
  const std::string& shape = words.at(1);
  const uint64_t count = number(words.at(2));
  const auto pick = [&](uint64_t seed) {
    return shape == "versions" ? count - 1 : checksum(shape, seed) % count;
  };
  const auto path = [&](uint64_t index) { return words.at(0) + '/' + key_in_shape(shape, index); };
  const auto cost = [](std::string_view metric, auto step) {
    emit(metric, 1e6 * seconds_for_each(probes, step));
  };
  struct stat status {};
  cost("lookup_us", [&](uint64_t seed) { require(::stat(path(pick(seed)).c_str(), &status) == 0, "stat"); });
  cost("read_us", [&](uint64_t seed) { require(holds(path(pick(seed)), small_value(pick(seed))), "read"); });
  cost("write_us", [&](uint64_t seed) { save(path(pick(seed)), small_value(pick(seed))); });
}

void worst_wait(const Words& words) {
  save(words.at(0), "unrelated");
  auto work = std::async(std::launch::async, [&] { return std::system(words.at(2).c_str()); });
  double worst = 0;
  while (work.wait_for(2ms) == std::future_status::timeout) {
    worst = std::max(worst, seconds_for([&] { require(holds(words[0], "unrelated"), words[0]); }));
  }
  require(work.get() == 0, words[2]);
  emit(words.at(1), 1e3 * worst);
}

void scatter(const Words& words) {
  const File file(words.at(0), O_RDWR);
  const uint64_t size = file.size();
  for (uint64_t offset = 0; offset < size; offset += 32768) file.write_at(offset, "12345678");
  file.sync();
  require(file.read_at(size - 32768, 8) == "12345678", words[0]);
}

void list(const Words& words) {
  const uint64_t expected = number(words.at(1));
  const auto list_all = [&](uint64_t) {
    const std::filesystem::recursive_directory_iterator entries(words.at(0));
    require(static_cast<uint64_t>(std::ranges::count_if(
                entries, [](const auto& entry) { return !entry.is_directory(); })) == expected,
            "list");
  };
  emit("list_us_per_name",
       1e6 * seconds_for_each(expected < 100 ? 1000 : 1, list_all) / static_cast<double>(expected));
}

}  // namespace trlmdb::bench
