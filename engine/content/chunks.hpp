#pragma once

#include <functional>
#include <vector>

#include "engine/model/block.hpp"

// Which chunks a content consists of, and which of those are absent. Only lists are read.
namespace trlmdb::chunks {

struct Range {
  uint64_t offset = 0;
  uint64_t size = max_file_size;
};

bool is_absent(const BlockSource& source, const Digest& hash);

// Visits those that overlap the range, in order, until `visit` returns false. Says whether it got through.
bool for_each(const BlockSource& source, const BlockRef& root, Range range,
              const std::function<bool(const BlockRef& chunk, uint64_t start)>& visit);

std::vector<Digest> within(const BlockSource& source, const BlockRef& root, Range range);
std::vector<Digest> absent_of(const BlockSource& source, std::vector<Digest> hashes);

enum class Presence { whole, partly, absent };
Presence presence(const BlockSource& source, const BlockRef& root);

}  // namespace trlmdb::chunks
