#include "engine/store/store.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/storage/data_file.hpp"
#include "engine/store/migration.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view node_row = "node";

// What may lie in a folder that is about to become a store.
bool is_harmless(const std::string& name) {
  return name.ends_with(".conf") || name.ends_with(".conf.saved") || name == "lost+found" ||
         name == "node.key" || name == "lock.mdb" || name == "data.mdb" || name == "locks" ||
         name == ".gitignore" || name == ".gitkeep" || name.starts_with("incoming-") ||
         name.starts_with("invitation-");
}

void prepare_folder(const std::string& path, const StoreOptions& options) {
  using Create = StoreOptions::Create;
  if (options.create == Create::in_any_folder ||
      file_exists(StoreLocation{path, options.single_file}.data_file())) {
    return;
  }
  if (options.create == Create::never || options.read_only) {
    throw Error(ENOENT, fmt::format("{} is not a trlmdb store: {}", printable(path),
                                    file_exists(path) ? "it has no data.mdb" : "it does not exist"));
  }
  if (::mkdir(path.c_str(), 0700) == 0) return sync_folder(path + "/..");
  if (errno != EEXIST) throw_errno("cannot create the store", path);
  std::error_code error;
  const std::filesystem::directory_iterator entries(path, error);
  if (error) {
    throw Error(error.value(), fmt::format("{} is not a trlmdb store: {}", printable(path), error.message()));
  }
  for (const auto& entry : entries) {
    const std::string name = entry.path().filename();
    if (is_harmless(name) || Store::exists(path)) continue;
    throw Error(ENOTEMPTY,
                fmt::format("{} is not a trlmdb store: it has no data.mdb, and holds other files such as {}. "
                            "Name a new or empty folder",
                            printable(path), printable(name)));
  }
}

// Waits out a compaction, which replaces the data file, and keeps the next from starting.
File guard_against_compaction(const std::string& path, const StoreOptions& options) {
  prepare_folder(path, options);
  const std::string locks = StoreLocation{path, options.single_file}.side_file("locks");
  if (::access(locks.c_str(), R_OK) != 0) return {};
  File file(locks, O_RDONLY);
  file.lock(static_cast<uint64_t>(Locks::Role::user), File::Lock::shared);
  return file;
}

std::string host_name() {
  std::array<char, max_node_name_size + 1> name{};
  ::gethostname(name.data(), max_node_name_size);
  return name.data();
}

}  // namespace

Store::Store(const std::string& path, const StoreOptions& options)
    : compaction_guard_(guard_against_compaction(path, options)),
      environment_({path, options.single_file}, options.read_only, options.mode),
      locks_(location().side_file("locks"), options.mode),
      user_lock_(locks_.shared(Locks::Role::user)),
      host_name_(host_name()),
      stamps_(options.environment_id.value_or(static_cast<uint32_t>(random_number())), options.clock),
      space_(environment_, secrets_, options.max_size),
      set_aside_(side_files(), secrets_) {
  {
    const Transaction txn = read();
    if (const auto row = txn.row(Table::meta, Secrets::row)) {
      Decoder in(verified(*row));
      secrets_ = {in.array<sizeof(HashKey)>(), in.u64()};
    }
  }
  if (!read_only() && file_exists(location().side_file(compaction_folder)))
    data_file::undo_compaction(location());
  space_.measure();
  environment_.apply_size_limit();
  continuity_.emplace(location(), secrets_, options.environment_id);
  if (user_lock_) compaction_guard_ = File();
  try {
    if (!read_only() && !options.migrates_when_written) {
      space_.allocate_headroom();
      migrate();
    }
    catch_up();
  } catch (const Error& error) {
    // What is committed can still be read, pruned and repaired. The journal keeps the rest.
    if (error.code() != ENOSPC && error.code() != EBADMSG) throw;
    log(Severity::error, fmt::format("the latest writes cannot be committed yet: {}", error.what()));
  }
}

void Store::migrate() {
  const std::lock_guard lock(migrating_);
  if (environment_.format() == 1) migration::begin(environment_, user_lock_);
  try {
    while (!migration::is_finished(read())) {
      Transaction txn(environment_, secrets_, Transaction::Mode::write);
      migration::step(txn);
      txn.commit();
    }
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
    log(Severity::warning,
        fmt::format("the migration goes on when the store is next opened with room to spare: {}",
                    error.what()));
  }
}

Writer Store::write_without_catching_up() {
  if (read_only()) throw Error(EACCES, printable(location().path) + " is open for reading only");
  if (environment_.format() == 1) migrate();
  Transaction txn(environment_, secrets_, Transaction::Mode::write);
  Author signer = author(txn);
  return {std::move(txn), std::move(signer), stamps_, space_, &*continuity_};
}

Author Store::author(const Transaction& txn) const {
  return {node_name(txn), continuity_->writer(txn), txn.row(Table::meta, read_only_member_row).has_value()};
}

std::string Store::node_name(const Transaction& txn) const {
  return std::string(txn.row(Table::meta, node_row).value_or(host_name_));
}

void Store::set_node_name(std::string_view name) {
  if (read().row(Table::meta, node_row) == name) return;
  Writer writer = write();
  writer.set_row(Table::meta, node_row, name);
  writer.commit();
}

void Store::publish_max_size() {
  const auto size = big_endian(space_.max_size().value_or(Space::unlimited));
  const auto none = big_endian(Space::unlimited);
  if (read().row(Table::meta, Space::max_size_row).value_or(view(none)) == view(size)) return;
  Writer writer = write_without_catching_up();
  writer.set_row(Table::meta, Space::max_size_row, view(size));
  writer.commit();
}

}  // namespace trlmdb
