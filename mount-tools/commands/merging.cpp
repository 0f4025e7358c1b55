#include "mount-tools/commands/merging.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <filesystem>

#include "engine/content/values.hpp"
#include "engine/reconcile/ancestor.hpp"
#include "engine/reconcile/lines.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools {
namespace {

using reconcile::Side;

[[noreturn]] void refuse_merge(const Path& path, std::string_view reason) {
  throw Error(EINVAL, fmt::format("cannot merge {}: {}. Nothing was changed", shown(path), reason));
}

void copy_out(const Transaction& txn, const std::optional<Side>& side, const std::string& path) {
  const File file(path, O_WRONLY | O_CREAT | O_EXCL);
  if (side)
    values::stream(txn, side->entry.stamp, side->entry.content,
                   [&](std::string_view part) { file.write(part); });
}

// Tools choose their highlighting by it. A name from a peer must not get into a shell's hands.
std::string harmless_extension(const Path& path) {
  const std::string extension = std::filesystem::path(path.name()).extension();
  const auto is_plain = [](char letter) {
    return letter == '.' || std::isalnum(static_cast<unsigned char>(letter)) != 0;
  };
  return extension.size() <= 16 && std::ranges::all_of(extension, is_plain) ? extension : "";
}

}  // namespace

std::string merge_by_lines(const Transaction& txn, const std::vector<Operation>& sides) {
  const Path& path = sides.front().path;
  Side merged = Side::of(txn, sides.front());
  for (const Operation& version : std::span(sides).subspan(1)) {
    reconcile::LineMerge result = reconcile::merge_lines(txn, path, merged, Side::of(txn, version));
    if (!result.side) refuse_merge(path, result.refusal);
    merged = std::move(*result.side);
    merged.heads.push_back(version.stamp);
  }
  return merged.value.value();
}

MergeTool::MergeTool(const Transaction& txn, const std::vector<Operation>& sides, std::string_view own_node)
    : folder_(std::filesystem::temp_directory_path() / "trlmdb-merge-XXXXXX"),
      extension_(harmless_extension(sides.front().path)),
      rounds_(sides.size() - 1) {
  const Path& path = sides.front().path;
  reconcile::Sides ordered;
  for (const Operation& side : sides) {
    if (!side.stamp.is_put()) refuse_merge(path, "one side is a delete");
    if (!S_ISREG(side.attributes.mode) || side.content.size > max_value_size)
      refuse_merge(path, "it is not a regular file of up to 1 GiB");
    ordered.push_back(Side::of(txn, side));
  }
  std::ranges::stable_partition(ordered, [&](const Side& side) { return side.entry.node == own_node; });
  if (::mkdtemp(folder_.data()) == nullptr) throw_errno("cannot create", folder_);
  try {
    copy_out(txn, ordered.front(), file("MERGED"));
    for (size_t round = 0; round < rounds_; round++) {
      copy_out(txn, reconcile::common_ancestor(txn, path, ordered.front(), ordered[round + 1]),
               file("BASE", round));
      copy_out(txn, ordered[round + 1], file("REMOTE", round));
    }
  } catch (const Error&) {
    std::filesystem::remove_all(folder_);
    throw;
  }
}

MergeTool::~MergeTool() {
  std::error_code ignored;
  if (!is_kept_) std::filesystem::remove_all(folder_, ignored);
}

std::string MergeTool::file(std::string_view role, size_t round) const {
  return fmt::format("{}/{}{}{}", folder_, role, round == 0 ? "" : std::to_string(round + 1), extension_);
}

std::string MergeTool::run(const std::string& command) const {
  for (size_t round = 0; round < rounds_; round++) {
    std::filesystem::copy_file(file("MERGED"), file("LOCAL", round));
    const auto untouched = std::filesystem::last_write_time(file("MERGED")) - std::chrono::minutes(1);
    std::filesystem::last_write_time(file("MERGED"), untouched);
    Launch launch{{"MERGED=" + file("MERGED")}};
    for (const char* role : {"BASE", "LOCAL", "REMOTE"})
      launch.environment.push_back(fmt::format("{}={}", role, file(role, round)));
    if (const int status = run_program({"/bin/sh", "-c", command}, launch))
      throw Error(ECANCELED, fmt::format("the tool exited with status {}. Nothing was changed", status));
    if (std::filesystem::last_write_time(file("MERGED")) == untouched)
      throw Error(ECANCELED, "the tool has not written $MERGED. Nothing was changed");
  }
  const File merged(file("MERGED"), O_RDONLY);
  if (merged.size() > max_value_size) throw Error(EFBIG, "the merged file is larger than 1 GiB");
  return merged.read(merged.size());
}

std::string MergeTool::keep() {
  is_kept_ = true;
  return file("MERGED");
}

}  // namespace trlmdb::tools
