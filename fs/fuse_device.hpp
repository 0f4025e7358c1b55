#pragma once

struct fuse_session;

namespace trlmdb::fs {

// Tells the kernel that the daemon clears setuid and setgid bits itself, which saves it two questions for
// each write. libfuse 3.14 has no name for that, so this edits its answer to INIT. Call it once the session
// is mounted.
void take_over_dropping_privileges(fuse_session* session);

}  // namespace trlmdb::fs
