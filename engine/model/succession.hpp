#pragma once

#include "engine/model/entry.hpp"

// The identity that a new version gets from what it follows. The mount and the writer share these rules.
// Each takes the version with its stamp, attributes and content filled in.
namespace trlmdb::succession {

// For a file or folder that has no version yet. `before` is the newest version of its path, if there is one.
// A file that is made right after a delete counts as an edit of the deleted one, as with `git checkout`.
Identity of_new(uint64_t inode, const Attributes& attributes, Instant now,
                const std::optional<Operation>& before);

// `version` is the first of something new, with its content.
void begin(Operation& version, const std::optional<Operation>& before);

// A file that is made for appending starts from an empty one, which is the same on every node that does so.
void begin_log(Identity& identity, const Path& path, const std::optional<Operation>& before);

enum class Bytes { changed, same };
Bytes compare(const Entry& entry, const Operation& version);

// `version` is new content, new attributes or a delete, in place of `entry`.
void replace(Operation& version, const Entry& entry, Bytes bytes);

enum class Mover { itself, with_folder };
// `put` is `source` under a new name, where it replaces `target`, if any. A file that replaces another counts
// as an edit of that one, since that is how editors save.
void arrive(Operation& put, const Path& from, const Entry& source, const std::optional<Entry>& target,
            Mover mover);
// `removal` is the other half, at the old name.
void leave(Operation& removal, const Entry& source, const Extensions::Counterpart& put, Mover mover);

// Lets an amendment find its file when another version has replaced its target.
void address(Operation& amendment, const Entry& entry);

}  // namespace trlmdb::succession
