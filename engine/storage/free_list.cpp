#include "engine/storage/free_list.hpp"

#include <lmdb.h>

#include <algorithm>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "engine/base/text.hpp"

namespace trlmdb::free_list {
namespace {

constexpr MDB_dbi table = 0;
constexpr size_t meta_pages = 2;

// A row: its key is the transaction that freed the pages, and its value their count and numbers.
class Pages {
 public:
  Pages(const MDB_val& key, const MDB_val& value) : value_(value) {
    std::memcpy(&freed_by_, key.mv_data, std::min(key.mv_size, sizeof freed_by_));
  }

  size_t freed_by() const { return freed_by_; }

  bool is_whole() const {
    return value_.mv_size >= sizeof(size_t) && size() < value_.mv_size / sizeof(size_t);
  }
  size_t size() const { return word(0); }
  size_t operator[](size_t index) const { return word(index + 1); }

 private:
  size_t word(size_t index) const {
    size_t word = 0;
    std::memcpy(&word, static_cast<const char*>(value_.mv_data) + index * sizeof word, sizeof word);
    return word;
  }

  MDB_val value_;
  size_t freed_by_ = 0;
};

// False if it met damage.
bool scan(MDB_txn* txn, size_t freed_since, const std::function<void(const Pages&)>& visit) {
  MDB_cursor* opened = nullptr;
  if (mdb_cursor_open(txn, table, &opened) != 0) return false;
  const std::unique_ptr<MDB_cursor, decltype(&mdb_cursor_close)> cursor(opened, mdb_cursor_close);
  MDB_val key{sizeof freed_since, &freed_since};
  MDB_val value;
  int result = mdb_cursor_get(opened, &key, &value, MDB_SET_RANGE);
  for (; result == 0 && Pages(key, value).is_whole();
       result = mdb_cursor_get(opened, &key, &value, MDB_NEXT)) {
    visit(Pages(key, value));
  }
  return result == MDB_NOTFOUND;
}

std::vector<Run> runs_freed_before(MDB_txn* txn, uint64_t commit) {
  std::vector<uint64_t> numbers;
  scan(txn, 0, [&](const Pages& pages) {
    for (size_t index = 0; pages.freed_by() < commit && index < pages.size(); index++)
      numbers.push_back(pages[index]);
  });
  std::ranges::sort(numbers);
  std::vector<Run> runs;
  for (const uint64_t page : numbers) {
    if (runs.empty() || runs.back().first + runs.back().length != page) runs.push_back({page, 0});
    runs.back().length++;
  }
  return runs;
}

}  // namespace

// LMDB shows its table of readers only as text: a process, a thread and a transaction on each line.
uint64_t oldest_reader(MDB_txn* txn) {
  uint64_t oldest = mdb_txn_id(txn);
  const auto note_reader = [](const char* line, void* result) {
    std::string_view text = line;
    text = text.substr(text.rfind(' ') + 1);
    auto& least = *static_cast<uint64_t*>(result);
    least = std::min(least, parse_number(text.substr(0, text.size() - 1)).value_or(least));
    return 0;
  };
  mdb_reader_list(mdb_txn_env(txn), note_reader, &oldest);
  return oldest;
}

std::vector<Run> all(MDB_txn* txn) {
  return runs_freed_before(txn, UINT64_MAX);
}

std::vector<Run> reusable(MDB_txn* txn) {
  return runs_freed_before(txn, oldest_reader(txn));
}

uint64_t pages_from(MDB_txn* txn, uint64_t first_page) {
  uint64_t count = 0;
  scan(txn, 0, [&](const Pages& pages) {
    for (size_t index = 0; index < pages.size(); index++) count += pages[index] >= first_page ? 1 : 0;
  });
  return count;
}

uint64_t pages_held_by_readers(MDB_txn* txn) {
  const uint64_t oldest = oldest_reader(txn);
  uint64_t count = 0;
  if (oldest + 2 < mdb_txn_id(txn)) scan(txn, oldest, [&](const Pages& pages) { count += pages.size(); });
  return count;
}

bool is_sound(MDB_txn* txn) {
  MDB_envinfo info;
  MDB_stat stat;
  if (mdb_env_info(mdb_txn_env(txn), &info) != 0 || mdb_stat(txn, table, &stat) != 0) return false;
  std::vector<bool> seen(info.me_last_pgno + 1);
  size_t rows = 0;
  bool plausible = true;
  const bool whole = scan(txn, 0, [&](const Pages& pages) {
    rows++;
    for (size_t index = 0; plausible && index < pages.size(); index++) {
      const size_t page = pages[index];
      plausible = page >= meta_pages && page < seen.size() && !seen[page];
      if (plausible) seen[page] = true;
    }
  });
  return whole && plausible && rows == stat.ms_entries;
}

}  // namespace trlmdb::free_list
