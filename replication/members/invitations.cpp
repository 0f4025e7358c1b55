#include "replication/members/invitations.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <sstream>

#include "engine/base/text.hpp"

namespace trlmdb::replication::invitations {
namespace {

constexpr std::string_view invitation_prefix = "invitation-";
constexpr size_t id_size = 12;
constexpr size_t max_note_size = 512;

std::string note_name(std::string_view secret) {
  return std::string(invitation_prefix) + to_hex(view(digest(0, secret)));
}

std::vector<std::string> note_names(const StoreLocation& store) {
  std::vector<std::string> names = Anchor(store.side_file({})).suffixes_from(invitation_prefix);
  std::erase_if(names, [](const std::string& name) { return name.size() != note_name({}).size(); });
  return names;
}

// Nothing if it is gone or has expired.
std::optional<Invitation> read_note(const StoreLocation& store, const std::string& name) {
  const auto file = File::open_existing(store.side_file(name), O_RDONLY);
  if (!file) return std::nullopt;
  Invitation invitation{name.substr(invitation_prefix.size(), id_size), {}};
  std::string role;
  std::istringstream(file->read(max_note_size)) >> invitation.expires.ticks >> role >> invitation.address;
  invitation.read_only = role == "read-only";
  return Instant::now() < invitation.expires ? std::optional(invitation) : std::nullopt;
}

}  // namespace

std::string id_of(const Token& token) {
  return note_name(token.secret).substr(invitation_prefix.size(), id_size);
}

void add(const StoreLocation& store, const Token& token) {
  for (const std::string& name : note_names(store)) {
    if (!read_note(store, name)) ::unlink(store.side_file(name).c_str());
  }
  replace_file(store.side_file(note_name(token.secret)),
               fmt::format("{} {} {}", token.expires.ticks, token.read_only ? "read-only" : "read-write",
                           token.address.text()));
}

std::vector<Invitation> list(const StoreLocation& store) {
  std::vector<Invitation> open;
  for (const std::string& name : note_names(store)) {
    if (auto invitation = read_note(store, name)) open.push_back(std::move(*invitation));
  }
  std::ranges::sort(open, {}, &Invitation::expires);
  return open;
}

Invitation find(const StoreLocation& store, std::string_view secret) {
  const auto invitation = read_note(store, note_name(secret));
  if (!invitation) {
    throw Error(
        EACCES,
        "the token has been used or has expired, or it was revoked. Make a new one with `trlmdb invite`");
  }
  return *invitation;
}

bool revoke(const StoreLocation& store, std::string_view id) {
  for (const std::string& name : note_names(store)) {
    const auto invitation = read_note(store, name);
    if (!invitation || invitation->id != id) continue;
    if (::unlink(store.side_file(name).c_str()) != 0) throw_errno("cannot remove", store.side_file(name));
    sync_folder(store.path);
    return true;
  }
  return false;
}

}  // namespace trlmdb::replication::invitations
