#include "replication/bucket/objects/vault.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/compression.hpp"
#include "engine/model/block.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr int object_compression = 3;
constexpr uint64_t greatest_gap_read_over = 256 << 10;  // Cheaper than another request.

}  // namespace

std::string describe(const std::string& name, Harm harm) {
  return fmt::format("the bucket's object {} {}", name,
                     harm == Harm::missing ? "is missing" : "was changed, cut or swapped");
}

void throw_damaged(const std::string& name, Harm harm) {
  throw Error(EBADMSG, describe(name, harm));
}

bool attempt_reading(const std::string& name, Faults& faults, const std::function<void()>& work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    if (error.code() != EBADMSG) throw;
    const bool is_named = std::string_view(error.what()).starts_with("the bucket's object");
    faults.emplace(name, is_named
                             ? error.what()
                             : fmt::format("cannot take in the bucket's object {}: {}", name, error.what()));
    return false;
  }
}

uint64_t Vault::write(const std::string& name, std::string_view plain) const {
  std::string sealed;
  key_.seal(sealed, name, compressed(plain, object_compression));
  objects_->put(name, sealed, patience_);
  return sealed.size();
}

Vault::Opened Vault::read(const std::string& name) const {
  const auto sealed = objects_->get(name, {}, patience_);
  if (!sealed) throw_damaged(name, Harm::missing);
  const auto frame = key_.open(*sealed, name);
  if (!frame) throw_damaged(name, Harm::changed);
  return {decompressed(*frame, max_object_size), sealed->size()};
}

std::string Vault::read_range(const PackId& id, ByteRange range) const {
  auto sealed = objects_->get(id.name(), range, patience_);
  if (!sealed) throw_damaged(id.name(), Harm::missing);
  return std::move(*sealed);
}

std::optional<std::string> Vault::unseal(const Location& location, std::string_view sealed,
                                         uint64_t start) const {
  return key_.open(sealed.substr(std::min(location.offset - start, sealed.size()), location.size),
                   location.pack.name(), location.offset);
}

bool Vault::open_together(std::span<const Location> locations, std::string_view sealed,
                          std::map<Digest, std::string>& blocks) const {
  std::map<Digest, std::string> opened;
  std::vector<BlockView> views;
  for (const Location& location : locations) {
    auto encoded = unseal(location, sealed, locations.front().offset);
    if (!encoded) return false;
    const std::string& kept = opened.emplace(location.hash, std::move(*encoded)).first->second;
    if (!is_sound([&] { views.emplace_back(location.hash, kept); })) return false;
  }
  if (!BlockView::are_genuine(views)) return false;
  blocks.merge(opened);
  return true;
}

std::string Vault::open_block(const Location& location, std::string_view sealed, uint64_t start) const {
  auto encoded = unseal(location, sealed, start);
  if (!encoded || !is_sound([&] { BlockView(location.hash, *encoded).verify_identity(); }))
    throw_damaged(location.pack.name(), Harm::changed);
  return std::move(*encoded);
}

std::map<Digest, std::string> Vault::read_blocks(std::vector<Location> locations, Faults& faults) const {
  std::ranges::sort(locations, {},
                    [](const Location& location) { return std::pair(location.pack, location.offset); });
  std::map<Digest, std::string> blocks;
  for (auto first = locations.begin(); first != locations.end();) {
    auto end = first + 1;
    while (end != locations.end() && end->pack == first->pack &&
           end->offset <= (end - 1)->offset + (end - 1)->size + greatest_gap_read_over)
      ++end;
    const ByteRange range{first->offset, (end - 1)->offset + (end - 1)->size - first->offset};
    const std::string name = first->pack.name();
    attempt_reading(name, faults, [&] {
      const std::string sealed = read_range(first->pack, range);
      if (open_together(std::span(first, end), sealed, blocks)) return;
      for (const Location& location : std::span(first, end))
        attempt_reading(name, faults,
                        [&] { blocks[location.hash] = open_block(location, sealed, range.offset); });
    });
    first = end;
  }
  return blocks;
}

size_t Vault::list(const std::string& prefix, const std::string& after,
                   const std::function<void(const Listed&)>& visit) const {
  size_t pages = 1;
  for (Page page = list_page(prefix, after);; page = list_page(prefix, page.objects.back().name), pages++) {
    std::ranges::for_each(page.objects, visit);
    if (!page.has_more) return pages;
  }
}

Vault::Owner Vault::owner() const {
  Owner found = Owner::nobody;
  list(folder::keys, {}, [&](const Listed& object) {
    if (found != Owner::this_key) found = object.name == mark_name() ? Owner::this_key : Owner::another_key;
  });
  return found;
}

void Vault::verify_mark() const {
  const std::string plain = read(mark_name()).plain;
  if (const uint64_t format = Decoder(plain).varint(); format > bucket_format)
    throw Error(EPROTONOSUPPORT,
                fmt::format("the bucket is of format {}, which needs a later trlmdb", format));
}

void Vault::write_mark() const {
  write(mark_name(), Encoder().varint(bucket_format).bytes());
}

}  // namespace trlmdb::replication::bucket
