// Saves a value under config/motd, then prints every version of that key.
// Usage: history STORE VALUE
#include <iostream>
#include <trlmdb/history.hpp>
#include <trlmdb/store.hpp>
#include <trlmdb/values.hpp>

int main(int argc, char** argv) try {
  using namespace trlmdb;
  if (argc != 3) return 2;
  Store store(argv[1], {.create = StoreOptions::Create::in_empty_folder});
  const Key key("config", "motd");

  Writer writer = store.write();
  writer.put(key, argv[2]);
  writer.commit();

  const Transaction txn = store.read();
  const Path path = Path::of(key);
  for (auto item = history::after(txn, path, Kind::file); item;
       item = history::after(txn, path, Kind::file, item->stamp)) {
    if (!item->stamp.is_put()) continue;
    const Entry entry = history::entry_of(txn, path, *item);
    std::string scratch;
    std::cout << entry.stamp.name() << ' ' << values::load(txn, entry.stamp, entry.content, scratch) << '\n';
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
