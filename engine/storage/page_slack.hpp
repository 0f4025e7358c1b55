#pragma once

#include <functional>

#include "engine/base/file.hpp"

// The bytes of LMDB's pages that belong to no row. They hold whatever was there before: rows that have been
// erased, or parts of other pages. This is the only code that knows how LMDB lays a page out.
namespace trlmdb::page_slack {

struct Roots {
  uint64_t free_list;
  uint64_t tables;
};

// Of the latest commit. The caller holds the write lock.
Roots roots_of(const File& data, uint64_t page_size, uint64_t commit);

// Visits the slack of every page below the roots, which a read transaction must keep from being reused.
// Throws EBADMSG at a page that is not what it should be.
using Visitor = std::function<void(uint64_t offset, uint64_t size)>;
void for_each(const File& data, uint64_t page_size, const Roots& roots, const Visitor& visit);

}  // namespace trlmdb::page_slack
