#include <filesystem>

#include "engine/api/trlmdb.h"
#include "engine/content/values.hpp"
#include "engine/index/live_values.hpp"
#include "engine/store/store.hpp"
#include "tests/bench/bench.hpp"

namespace trlmdb::bench {
namespace {

constexpr uint64_t lone_commits = 1000;
constexpr uint64_t min_gets = 200'000;
constexpr uint64_t keys_per_fill_commit = 500;
constexpr uint64_t survivors = 10;

void succeed(int result) {
  require(result == 0, result == 0 ? "" : mdb_strerror(result));
}

class ThroughTrlmdb {
 public:
  explicit ThroughTrlmdb(const std::string& folder) {
    succeed(trlmdb_env_create(&env_));
    succeed(trlmdb_env_open(env_, folder.c_str(), 0, 0600));
  }
  void begin(unsigned flags) { succeed(trlmdb_txn_begin(env_, flags, &txn_)); }
  void commit() { succeed(trlmdb_txn_commit(txn_)); }
  void put(MDB_val key, MDB_val value) { succeed(trlmdb_put(txn_, "table", &key, &value)); }
  void get(MDB_val key, MDB_val& value) { succeed(trlmdb_get(txn_, "table", &key, &value)); }

 private:
  trlmdb_env* env_ = nullptr;
  trlmdb_txn* txn_ = nullptr;
};

class ThroughLmdb {
 public:
  explicit ThroughLmdb(const std::string& folder) {
    succeed(mdb_env_create(&env_));
    succeed(mdb_env_set_mapsize(env_, size_t{1} << 32));
    succeed(mdb_env_open(env_, folder.c_str(), 0, 0600));
  }
  void begin(unsigned flags) {
    succeed(mdb_txn_begin(env_, nullptr, flags, &txn_));
    succeed(mdb_dbi_open(txn_, nullptr, 0, &table_));
  }
  void commit() { succeed(mdb_txn_commit(txn_)); }
  void put(MDB_val key, MDB_val value) { succeed(mdb_put(txn_, table_, &key, &value, 0)); }
  void get(MDB_val key, MDB_val& value) { succeed(mdb_get(txn_, table_, &key, &value)); }

 private:
  MDB_env* env_ = nullptr;
  MDB_txn* txn_ = nullptr;
  MDB_dbi table_ = 0;
};

// The four figures of the original's perf.c, in its order. Like it, this formats each key as it goes.
template <class Database>
void measure(Database database, uint64_t keys) {
  std::array<char, 32> key_text{};
  std::array<char, 32> value_text{};
  const auto format = [](std::array<char, 32>& text, const char* prefix, uint64_t index) {
    return MDB_val{static_cast<size_t>(std::snprintf(text.data(), text.size(), "%s-%lu", prefix, index)),
                   text.data()};
  };
  const auto put = [&](uint64_t index) {
    database.put(format(key_text, "key", index), format(value_text, "val", index));
  };
  const auto get = [&](uint64_t index) {
    const MDB_val key = format(key_text, "key", index % keys);
    MDB_val value;
    database.get(key, value);
    const std::string_view found(static_cast<const char*>(value.mv_data), value.mv_size);
    require(found.starts_with("val") &&
                found.substr(3) == std::string_view(key_text.data(), key.mv_size).substr(3),
            "get");
  };
  const auto each_alone = [&](std::string_view metric, unsigned flags, uint64_t count, auto step) {
    emit(metric, 1e6 * seconds_for_each(count, [&](uint64_t index) {
                   database.begin(flags);
                   step(index);
                   database.commit();
                 }));
  };
  const auto all_together = [&](unsigned flags, uint64_t count, auto step) {
    const double seconds = seconds_for([&] {
      database.begin(flags);
      for (uint64_t index = 0; index < count; index++) step(index);
      database.commit();
    });
    return 1e6 * seconds / static_cast<double>(count);
  };
  if (keys > lone_commits) all_together(0, keys, put);
  each_alone("put_alone_us", 0, lone_commits, put);
  emit("put_together_us", all_together(0, keys, put));
  each_alone("get_alone_us", MDB_RDONLY, std::max(keys, min_gets), get);
  emit("get_together_us", all_together(MDB_RDONLY, std::max(keys, min_gets), get));
}

}  // namespace

void engine(const Words& words) {
  std::filesystem::create_directory(words.at(0));
  if (words.at(1) == "lmdb") return measure(ThroughLmdb(words[0]), number(words.at(2)));
  measure(ThroughTrlmdb(words[0]), number(words.at(2)));
}

void fill(const Words& words) {
  Store store(words.at(0), {.create = StoreOptions::Create::in_empty_folder});
  const uint64_t count = number(words.at(2));
  for (uint64_t index = 0; index < count;) {
    Writer writer = store.write();
    for (const uint64_t end = std::min(count, index + keys_per_fill_commit); index < end; index++) {
      const Key key("t", key_in_shape(words.at(1), index));
      writer.put(key, small_value(index));
      if (words[1] == "deleted" && index >= survivors) writer.remove(key);
    }
    writer.commit();
  }
}

void verify(const Words& words) {
  const Store store(words.at(0));
  const Transaction txn = store.read();
  std::string scratch;
  for (uint64_t index = 0; index < number(words.at(1)); index++) {
    require(values::get(txn, "t", key_in_shape("flat", index), scratch) == small_value(index), "verify");
  }
}

}  // namespace trlmdb::bench
