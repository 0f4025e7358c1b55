#include "fs/fuse_request.hpp"

#include "engine/base/log.hpp"

namespace trlmdb::fs {
namespace {

// The caches are invalidated as things change. This is only a backstop.
constexpr double cache_seconds = 600;
constexpr size_t max_groups = 1024;

double timeout_for(const NodeInfo& info) {
  return info.cacheable ? cache_seconds : 0;
}

}  // namespace

int errno_of_current_exception() {
  try {
    throw;
  } catch (const Error& error) {
    const bool is_fault = error.code() <= 0 || error.code() == EBADMSG || error.code() == EIO;
    if (is_fault) log(Severity::error, error.what());
    return is_fault ? EIO : error.code();
  } catch (const std::bad_alloc&) {
    return ENOMEM;
  } catch (const std::exception& error) {
    log(Severity::error, std::string("internal error: ") + error.what());
    return EIO;
  }
}

Caller caller_of(fuse_req_t request) {
  const fuse_ctx* context = fuse_req_ctx(request);
  return {context->uid, context->gid, [request] {
            std::vector<gid_t> groups(max_groups);
            const int count = fuse_req_getgroups(request, max_groups, groups.data());
            // Guessing could grant what a group's mode denies.
            if (count < 0) throw Error(EACCES, "the caller's groups are unknown");
            groups.resize(std::min(groups.size(), static_cast<size_t>(count)));
            return groups;
          }};
}

fuse_entry_param entry_param(const NodeInfo& info) {
  return {static_cast<fuse_ino_t>(info.id), info.generation, info.status, timeout_for(info),
          timeout_for(info)};
}

void reply_entry(fuse_req_t request, Filesystem& filesystem, const NodeInfo& info) {
  const fuse_entry_param entry = entry_param(info);
  if (fuse_reply_entry(request, &entry) != 0 && info.id != NodeId::none) filesystem.forget(info.id, 1);
}

void reply_attributes(fuse_req_t request, const NodeInfo& info) {
  fuse_reply_attr(request, &info.status, timeout_for(info));
}

}  // namespace trlmdb::fs
