#include "engine/index/locals.hpp"

namespace trlmdb::locals {

Entry LocalFile::entry() const {
  Entry entry = Entry::of(version);
  for (const Operation& amendment : amendments) entry.amend(amendment);
  return entry;
}

void LocalFile::amend(const Operation& amendment) {
  std::erase_if(amendments,
                [&](const Operation& earlier) { return (earlier.fields & ~amendment.fields) == 0; });
  amendments.push_back(amendment);
}

LocalFile decode(std::string_view row) {
  Decoder in(verified(row));
  LocalFile file{Operation::decode(in)};
  while (!in.done()) file.amendments.push_back(Operation::decode(in));
  return file;
}

std::optional<LocalFile> find(const Transaction& txn, const Path& path) {
  const auto row =
      txn.row_count(Table::locals) == 0 ? std::nullopt : txn.row(Table::locals, view(txn.hash(path.text())));
  return row ? std::optional(decode(*row)) : std::nullopt;
}

void for_each(const Transaction& txn, const std::function<void(const LocalFile&)>& visit) {
  RowCursor rows = txn.rows(Table::locals);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) {
    std::optional<LocalFile> file;
    if (is_sound([&] { file = decode(row->value); }) && file) visit(*file);
  }
}

void set(Transaction& txn, const LocalFile& file) {
  Encoder out;
  file.version.encode(out);
  for (const Operation& amendment : file.amendments) amendment.encode(out);
  txn.set_row(Table::locals, view(txn.hash(file.version.path.text())), with_checksum(out.take()));
}

void erase(Transaction& txn, const Path& path) {
  txn.erase_row(Table::locals, view(txn.hash(path.text())));
}

}  // namespace trlmdb::locals
