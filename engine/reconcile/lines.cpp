#include "engine/reconcile/lines.hpp"

#include <atomic>

#include "engine/reconcile/ancestor.hpp"
#include "engine/reconcile/side_bytes.hpp"

namespace trlmdb::reconcile {
namespace {

std::atomic<LineMerger> line_merger = nullptr;

std::optional<std::string> text_in(const Transaction& txn, const Side& side) {
  if (!S_ISREG(side.entry.attributes.mode) || side.entry.content.size > max_merged_size) return std::nullopt;
  std::string text(side.entry.content.size, '\0');
  bytes_of(txn, side).read(txn, 0, text);
  return text.find('\0') == std::string::npos ? std::optional(std::move(text)) : std::nullopt;
}

}  // namespace

void set_line_merger(LineMerger merger) {
  line_merger = merger;
}

LineMerge merge_lines(const Transaction& txn, const Path& path, const Side& later, const Side& earlier) {
  constexpr std::string_view no_text = "it is not text of up to 8 MiB";
  const LineMerger merger = line_merger;
  if (merger == nullptr) return {.refusal = "this program cannot merge"};
  if (!later.is_put() || !earlier.is_put()) return {.refusal = "one side is a delete"};
  const auto later_text = text_in(txn, later);
  const auto earlier_text = later_text ? text_in(txn, earlier) : std::nullopt;
  if (!later_text || !earlier_text) return {.refusal = no_text};
  const auto ancestor = common_ancestor(txn, path, later, earlier);
  if (!ancestor) return {.refusal = "no version that both sides began from is stored"};
  const auto base = text_in(txn, *ancestor);
  if (!base) return {.refusal = no_text};

  Side merged = later;
  merged.value = merger(*base, *earlier_text, *later_text);
  if (!merged.value) return {.refusal = "the edits overlap"};
  Identity& identity = merged.entry.identity;
  if (earlier.identity().is_plain()) identity = {identity.file};
  if (!identity.is_plain() && !identity.merge(earlier.identity()))
    return {.refusal = "too many nodes have edited it at once"};
  merged.entry.content = Content::whole(*merged.value);
  merged.entry.attributes.mtime = std::max(later.entry.attributes.mtime, earlier.entry.attributes.mtime);
  merged.is_stored = false;
  merged.is_line_merge = true;
  return {std::move(merged)};
}

}  // namespace trlmdb::reconcile
