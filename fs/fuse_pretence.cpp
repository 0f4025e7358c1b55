#include "fs/fuse_pretence.hpp"

#include "fs/echo_helper.hpp"
#include "fs/fuse_request.hpp"

namespace trlmdb::fs {
namespace {

constexpr uint64_t pretended_handle = 0;

fuse_lowlevel_ops real_operations;

template <auto Operation, auto Pretend, class... Arguments>
void dispatch(fuse_req_t request, Arguments... arguments) {
  const bool is_helper = services_of(request).pretence.is_helper(fuse_req_ctx(request)->pid);
  (is_helper ? Pretend : real_operations.*Operation)(request, arguments...);
}

// The helper creates and removes only phantoms, which the kernel does not cache, so that nobody else meets
// one.
void reply_phantom(fuse_req_t request, fuse_ino_t folder, Kind kind) {
  answer(request, [&](Filesystem& filesystem) {
    reply_entry(request, filesystem, filesystem.make_phantom(NodeId{folder}, kind));
  });
}

void pretend_lookup(fuse_req_t request, fuse_ino_t folder, const char* name) {
  const auto happening = services_of(request).pretence.claim_lookup(NodeId{folder}, name);
  if (!happening) return real_operations.lookup(request, folder, name);
  if (happening->what == Happening::What::removed) return reply_phantom(request, folder, happening->kind);
  fuse_reply_err(request, ENOENT);
}

void pretend_mknod(fuse_req_t request, fuse_ino_t folder, const char* /*name*/, mode_t /*mode*/,
                   dev_t /*device*/) {
  reply_phantom(request, folder, Kind::file);
}

void pretend_mkdir(fuse_req_t request, fuse_ino_t folder, const char* /*name*/, mode_t /*mode*/) {
  reply_phantom(request, folder, Kind::folder);
}

// If the kernel had the name in its cache, this is about a real file, which it must not take for gone.
void pretend_removal(fuse_req_t request, fuse_ino_t /*folder*/, const char* /*name*/) {
  fuse_reply_err(request, services_of(request).pretence.was_looked_up() ? 0 : EBUSY);
}

void pretend_setattr(fuse_req_t request, fuse_ino_t node, struct stat* /*wanted*/, int /*fields*/,
                     fuse_file_info* file) {
  services_of(request).filesystem.hold_still(NodeId{node});
  real_operations.getattr(request, node, file);
}

void pretend_open(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* file) {
  file->fh = pretended_handle;
  file->keep_cache = file->noflush = 1;
  fuse_reply_open(request, file);
}

void pretend_getxattr(fuse_req_t request, fuse_ino_t node, const char* name, size_t room) {
  if (std::string_view(name) != echo_helper::proof_xattr)
    return real_operations.getxattr(request, node, name, room);
  fuse_reply_xattr(request, 0);
}

// These may come with no caller.
template <auto Operation>
void unless_pretended(fuse_req_t request, fuse_ino_t node, fuse_file_info* file) {
  file->fh == pretended_handle ? void(fuse_reply_err(request, 0))
                               : (real_operations.*Operation)(request, node, file);
}

}  // namespace

fuse_lowlevel_ops with_pretence(const fuse_lowlevel_ops& real) {
  using Ops = fuse_lowlevel_ops;
  Ops ops = real_operations = real;
  ops.lookup = dispatch<&Ops::lookup, pretend_lookup>;
  ops.mknod = dispatch<&Ops::mknod, pretend_mknod>;
  ops.mkdir = dispatch<&Ops::mkdir, pretend_mkdir>;
  ops.unlink = dispatch<&Ops::unlink, pretend_removal>;
  ops.rmdir = dispatch<&Ops::rmdir, pretend_removal>;
  ops.setattr = dispatch<&Ops::setattr, pretend_setattr>;
  ops.open = dispatch<&Ops::open, pretend_open>;
  ops.getxattr = dispatch<&Ops::getxattr, pretend_getxattr>;
  ops.flush = unless_pretended<&Ops::flush>;
  ops.release = unless_pretended<&Ops::release>;
  return ops;
}

}  // namespace trlmdb::fs
