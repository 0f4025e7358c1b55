#include "engine/model/identity.hpp"

#include <algorithm>
#include <utility>

#include "engine/base/hash.hpp"
#include "engine/model/attributes.hpp"
#include "engine/model/block.hpp"

namespace trlmdb {
namespace {

constexpr uint8_t named_as_file_bit = 1;
constexpr uint8_t moved_bit = 2;
constexpr uint8_t linked_bit = 4;
constexpr unsigned clash_shift = 3;
constexpr uint8_t clash_mask = 3;
constexpr uint8_t merged_bit = 32;
constexpr uint8_t deletes_seen_bit = 64;

template <class Streams>
auto stream_of(Streams& streams, Identity::Author author) {
  return std::ranges::lower_bound(streams, author, {},
                                  [](const Identity::Stream& stream) { return stream.latest.author; });
}

// No writer has this id.
Identity::Author witness_of_departures(uint64_t name) {
  return Identity::Author{checksum("departure", name)};
}

Encoder& encode_edit(Encoder& out, const Identity::Edit& edit) {
  return out.u64(static_cast<uint64_t>(edit.author)).u64(edit.time.ticks);
}

Identity::Edit decode_edit(Decoder& in) {
  return {Identity::Author{in.u64()}, Instant{in.u64()}};
}

}  // namespace

Identity::Author Identity::author_of(WriterId writer) const {
  return Author{checksum(view(big_endian(static_cast<uint64_t>(writer))), name)};
}

Identity::Author Identity::appender_of(WriterId writer) const {
  const Edit base = edits.empty() ? Edit{} : edits.front();
  return Author{checksum(view(big_endian(base.time.ticks)), static_cast<uint64_t>(author_of(writer)))};
}

Identity Identity::under_name_of(const Identity& link) const {
  Identity identity = *this;
  std::tie(identity.name, identity.placed, identity.folder, identity.moved) =
      std::tie(link.name, link.placed, link.folder, link.moved);
  return identity;
}

Identity Identity::with_content_of(const Identity& other) const {
  Identity identity = *this;
  std::tie(identity.edits, identity.streams, identity.tail, identity.merged_since) =
      std::tie(other.edits, other.streams, other.tail, other.merged_since);
  return identity;
}

Identity::Edit Identity::latest() const {
  Edit latest = edits.empty() ? Edit{} : edits.front();
  for (const Stream& stream : streams) {
    if (stream.latest.time > latest.time) latest = stream.latest;
  }
  return latest;
}

uint64_t Identity::appended_by(Author author) const {
  const auto stream = stream_of(streams, author);
  return stream != streams.end() && stream->latest.author == author ? stream->size : 0;
}

bool Identity::ends_a_stream_with(const Edit& append) const {
  const auto stream = stream_of(streams, append.author);
  return stream != streams.end() && stream->latest == append;
}

bool Identity::has_forked_from(const Stream& other) const {
  const auto own = stream_of(streams, other.latest.author);
  return own != streams.end() && own->latest.author == other.latest.author &&
         (own->size <=> other.size) != (own->latest.time <=> other.latest.time);
}

bool Identity::has_base_of(const Identity& other) const {
  return !edits.empty() && !other.edits.empty() && edits.front() == other.edits.front() &&
         merged_since == other.merged_since && (merged_since == Instant{} || makers() == other.makers());
}

std::vector<Identity::Edit> Identity::makers() const {
  std::vector<Edit> found;
  for (const Edit& edit : edits) {
    if (found.empty() || (merged_since != Instant{} && edit.time >= merged_since)) found.push_back(edit);
  }
  return found;
}

std::vector<Identity::Edit> Identity::all_seen() const {
  std::vector<Edit> seen = edits;
  for (const Stream& stream : streams) seen.push_back(stream.latest);
  return seen;
}

bool Identity::has_seen(const Edit& edit) const {
  return std::ranges::any_of(
      edits, [&](const Edit& own) { return own.author == edit.author && own.time >= edit.time; });
}

bool Identity::follows_delete(const Identity& deleted, Instant time) const {
  return time <= deletes_seen && (is_plain() || !shares_past(deleted));
}

bool Identity::includes(const Identity& other) const {
  const auto holds = [&](const Stream& stream) {
    if (!has_base_of(other)) return has_seen(stream.latest);
    return appended_by(stream.latest.author) >= stream.size && !has_forked_from(stream);
  };
  return !other.edits.empty() &&
         std::ranges::all_of(other.makers(), [&](const Edit& edit) { return has_seen(edit); }) &&
         std::ranges::all_of(other.streams, holds);
}

bool Identity::shares_past(const Identity& other) const {
  return name == other.name ||
         std::ranges::find_first_of(edits, other.edits, {}, &Edit::author, &Edit::author) != edits.end();
}

void Identity::note_seen(Edit edit) {
  if (edits.empty()) return edits.push_back(edit);
  if (edits.front().author == edit.author && edits.front().time >= edit.time) return;
  const auto known = std::ranges::find(edits.begin() + 1, edits.end(), edit.author, &Edit::author);
  if (known == edits.end()) {
    edits.push_back(edit);
  } else {
    known->time = std::max(known->time, edit.time);
  }
  // Forgetting the oldest can only make a conflict of what is none.
  std::ranges::sort(edits.begin() + 1, edits.end(), std::greater{},
                    [](const Edit& seen) { return std::pair(seen.time, seen.author); });
  edits.resize(std::min(edits.size(), max_edits));
}

void Identity::note_departure(uint64_t met) {
  note_seen({witness_of_departures(met), latest().time});
}

bool Identity::has_met_departure_of(const Identity& left) const {
  const auto met = std::ranges::find(edits, witness_of_departures(left.name), &Edit::author);
  return met != edits.end() && !left.has_seen(*met);
}

void Identity::absorb(const Identity& other) {
  for (const Edit& edit : other.edits) note_seen(edit);
  if (has_base_of(other)) return;
  for (const Stream& stream : other.streams) note_seen(stream.latest);
}

bool Identity::merge(const Identity& other) {
  std::vector<Edit> needed = makers();
  std::ranges::copy(other.makers(), std::back_inserter(needed));
  for (const Identity* side : {&std::as_const(*this), &other}) {
    for (const Stream& stream : side->streams) needed.push_back(stream.latest);
  }
  for (const Edit& edit : all_seen()) note_seen(edit);
  for (const Edit& edit : other.all_seen()) note_seen(edit);
  streams.clear();
  tail.clear();
  merged_since = std::ranges::min(needed, {}, &Edit::time).time;
  return merged_since != Instant{} &&
         std::ranges::all_of(needed, [&](const Edit& edit) { return has_seen(edit); });
}

void Identity::rewrite(Edit edit) {
  edit.time = std::max(edit.time, latest().time.next());
  // Whatever has seen that author's earlier edit must not be taken to have seen this one.
  for (const Edit& seen : edits) {
    if (seen.author == edit.author) edit.time = std::max(edit.time, seen.time.next());
  }
  Identity before;
  std::swap(before.edits, edits);
  std::swap(before.streams, streams);
  tail.clear();
  merged_since = {};
  edits = {edit};
  absorb(before);
}

void Identity::append(Edit edit, uint64_t size) {
  const bool is_new = appended_by(edit.author) == 0;
  if (is_new && streams.size() == max_streams) return rewrite(edit);
  edit.time = std::max(edit.time, latest().time.next());
  auto stream = stream_of(streams, edit.author);
  if (is_new) stream = streams.emplace(stream);
  *stream = {edit, stream->size + size};
  add_to_tail({edit.author, size});
}

void Identity::add_to_tail(Run run) {
  if (tail.empty() || tail.back().author != run.author) tail.push_back({run.author, 0});
  tail.back().size += run.size;
  if (tail.size() > max_runs) tail.erase(tail.begin());
}

uint8_t Identity::fields_of(size_t aspect) {
  static constexpr std::array<uint8_t, aspect_count> fields{Attributes::mode_field, Attributes::uid_field,
                                                            Attributes::gid_field, Attributes::xattrs_field,
                                                            Attributes::time_fields};
  return fields.at(aspect);
}

void Identity::note_set(uint8_t fields, Instant time) {
  for (size_t aspect = 0; aspect < aspect_count; aspect++) {
    if ((fields & fields_of(aspect)) != 0) set.at(aspect) = std::max(set.at(aspect), time);
  }
}

void Identity::encode(Encoder& out) const {
  out.u64(file).byte(static_cast<uint8_t>(
      (name == file ? named_as_file_bit : 0) | (moved ? moved_bit : 0) | (linked ? linked_bit : 0) |
      static_cast<uint8_t>(clash) << clash_shift | (merged_since != Instant{} ? merged_bit : 0) |
      (deletes_seen != Instant{} ? deletes_seen_bit : 0)));
  if (name != file) out.varint(name);
  if (merged_since != Instant{}) out.u64(merged_since.ticks);
  if (deletes_seen != Instant{}) out.u64(deletes_seen.ticks);
  out.varint(placed.ticks).varint(folder);
  for (const Instant& time : set) out.varint(time.ticks);
  out.varint(edits.size());
  for (const Edit& edit : edits) encode_edit(out, edit);
  out.varint(streams.size());
  if (streams.empty()) return;
  for (const Stream& stream : streams) encode_edit(out, stream.latest).varint(stream.size);
  out.varint(tail.size());
  for (const Run& run : tail) {
    out.varint(static_cast<uint64_t>(stream_of(streams, run.author) - streams.begin())).varint(run.size);
  }
}

Identity Identity::decode(Decoder& in) {
  Identity identity{in.u64()};
  const uint64_t flags = in.varint(2 * deletes_seen_bit - 1);
  identity.name = (flags & named_as_file_bit) != 0 ? identity.file : in.varint();
  identity.moved = (flags & moved_bit) != 0;
  identity.linked = (flags & linked_bit) != 0;
  identity.clash = static_cast<Clash>(flags >> clash_shift & clash_mask);
  Decoder::require(identity.clash <= Clash::crossed, "its clash is unknown");
  if ((flags & merged_bit) != 0) identity.merged_since = {in.u64()};
  if ((flags & deletes_seen_bit) != 0) identity.deletes_seen = {in.u64()};
  identity.placed = {in.varint()};
  identity.folder = in.varint();
  for (Instant& time : identity.set) time = {in.varint()};
  for (uint64_t count = in.varint(max_edits); count > 0; count--) identity.edits.push_back(decode_edit(in));
  std::vector<Stream>& streams = identity.streams;
  for (uint64_t count = in.varint(max_streams); count > 0; count--) {
    const Stream stream{decode_edit(in), in.varint(max_file_size)};
    Decoder::require(
        stream.size > 0 && (streams.empty() || streams.back().latest.author < stream.latest.author),
        "its appends are out of order");
    streams.push_back(stream);
  }
  for (uint64_t count = streams.empty() ? 0 : in.varint(max_runs); count > 0; count--) {
    identity.tail.push_back({streams[in.varint(streams.size() - 1)].latest.author, in.varint(max_file_size)});
  }
  return identity;
}

}  // namespace trlmdb
