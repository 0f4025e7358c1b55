#pragma once

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// The version that an open file's unsaved changes make, with its blocks staged. Appends go after the newest
// version, whichever the file began from. Throws ENOSPC, and then changes nothing.
OpenFile::Draft prepare_save(JournaledStore& store, Node& node);

}  // namespace trlmdb::fs
