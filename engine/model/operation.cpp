#include "engine/model/operation.hpp"

#include <algorithm>

namespace trlmdb {
namespace {

constexpr size_t max_ancestors = 65536;
constexpr size_t original_max_key_size = 511;
constexpr size_t original_max_value_size = (size_t{256} << 20) - 1024;

constexpr uint8_t action_mask = 3;
constexpr uint8_t folder_bit = 4;
constexpr uint8_t bare_bit = 8;
constexpr uint8_t extended_bit = 16;

void encode_id(Encoder& out, const OperationId& id, uint8_t more_flags) {
  out.byte(static_cast<uint8_t>(static_cast<uint8_t>(id.action) | (id.kind == Kind::folder ? folder_bit : 0) |
                                (id.bare ? bare_bit : 0) | more_flags));
  out.raw(view(id.stamp.bytes())).u64(static_cast<uint64_t>(id.writer)).string(id.path.text());
  if (!id.is_version()) out.raw(view(id.target.bytes()));
}

OperationId decode_id(Decoder& in, uint8_t flags) {
  OperationId id;
  id.action = static_cast<Action>(flags & action_mask);
  id.kind = (flags & folder_bit) != 0 ? Kind::folder : Kind::file;
  id.bare = (flags & bare_bit) != 0;
  Decoder::require(flags < 2 * extended_bit && id.action <= Action::amend, "the action is unknown");
  id.stamp = Stamp::decode(in);
  id.writer = WriterId{in.u64()};
  id.path = Path::parse(in.string());
  if (!id.is_version()) id.target = Stamp::decode(in);
  Decoder::require(id.stamp.is_put() == (id.action != Action::remove), "the stamp does not fit the action");
  Decoder::require(id.is_version() || (id.target.is_put() && id.target < id.stamp),
                   "an amendment has no target");
  Decoder::require(!id.bare || (id.kind == Kind::file && id.is_version()),
                   "only a file's version can be bare");
  Decoder::require(!id.path.is_root() || (id.kind == Kind::folder && id.action != Action::remove),
                   "the root must stay a folder");
  return id;
}

void validate(const Operation& op) {
  const uint32_t mode = op.attributes.mode;
  Decoder::require(S_ISDIR(mode) == (op.kind == Kind::folder), "the mode does not fit the kind");
  Decoder::require(
      std::ranges::all_of(op.parents, [&](const Stamp& parent) { return parent < op.stamp; }) &&
          std::ranges::all_of(op.covers, [&](const Mark& mark) { return mark.below <= op.stamp; }),
      "an ancestor is newer than its descendant");
  if (op.action == Action::put && S_ISLNK(mode)) {
    Decoder::require(!op.content.root && op.content.size > 0 && op.content.size < max_key_size,
                     "a symlink's target is out of range");
  } else if (op.action != Action::put || !S_ISREG(mode)) {
    Decoder::require(op.content.size == 0, "there is content where none belongs");
  }
  Decoder::require(!op.extensions.pruned_versions || op.extensions.pruned_versions->last < op.stamp,
                   "a gap lies above its version");
  const Identity& identity = op.extensions.identity;
  Decoder::require(identity.is_plain() ? !identity.moved && !identity.linked && identity.edits.empty()
                                       : identity.file != 0 && (!op.is_version() || !identity.edits.empty()),
                   "its identity is incomplete");
  Decoder::require(op.kind == Kind::folder ? !identity.linked : identity.clash == Identity::Clash::none,
                   "its identity does not fit the kind");
  if (op.kind == Kind::file) op.path.key();
}

}  // namespace

void Content::encode(Encoder& out) const {
  out.byte(root ? 1 : 0);
  if (root) {
    root->encode(out);
  } else if (out.varint(size); size > 0) {
    out.u64(checksum);
  }
}

Content Content::decode(Decoder& in) {
  if (in.varint(1) == 1) return in_blocks(BlockRef::decode(in));
  const uint64_t size = in.varint(UINT32_MAX);
  return size == 0 ? whole({}) : Content{size, in.u64(), std::nullopt};
}

void encode_stamps(Encoder& out, const std::vector<Stamp>& stamps) {
  out.varint(stamps.size());
  for (const Stamp& stamp : stamps) out.raw(view(stamp.bytes()));
}

std::vector<Stamp> decode_stamps(Decoder& in) {
  std::vector<Stamp> stamps;
  for (uint64_t count = in.varint(); count > 0; count--) stamps.push_back(Stamp::decode(in));
  return stamps;
}

void encode_marks(Encoder& out, const std::vector<Mark>& marks) {
  out.varint(marks.size());
  for (const Mark& mark : marks) out.u64(static_cast<uint64_t>(mark.writer)).raw(view(mark.below.bytes()));
}

std::vector<Mark> decode_marks(Decoder& in) {
  std::vector<Mark> marks;
  for (uint64_t count = in.varint(max_ancestors); count > 0; count--) {
    marks.push_back({WriterId{in.u64()}, Stamp::decode(in)});
  }
  return marks;
}

void OperationId::encode(Encoder& out) const {
  encode_id(out, *this, 0);
}

OperationId OperationId::decode(Decoder& in) {
  return decode_id(in, in.byte());
}

Operation Operation::from_original(const Stamp& stamp, const Key& key, std::string_view value) {
  Operation op;
  op.stamp = stamp;
  op.action = stamp.is_put() ? Action::put : Action::remove;
  op.bare = true;
  op.writer = WriterId{stamp.environment};
  op.path = Path::of(key);
  op.attributes = Attributes::defaults(Kind::file, stamp.time);
  op.content = Content::whole(stamp.is_put() ? value : "");
  op.linked = stamp.time;
  return op;
}

bool Operation::fits_original() const {
  if (kind != Kind::file || !is_version()) return false;
  if (action == Action::put && (!S_ISREG(attributes.mode) || content.size > original_max_value_size)) {
    return false;
  }
  return path.text().size() < original_max_key_size || path.key().extended().size() <= original_max_key_size;
}

void Operation::encode(Encoder& out) const {
  const bool extended = !extensions.empty();
  encode_id(out, *this, extended ? extended_bit : 0);
  if (extended) extensions.encode(out);
  out.string(node);
  attributes.encode(out);
  if (!is_version()) {
    out.byte(fields);
    return;
  }
  encode_stamps(out, parents);
  encode_marks(out, covers);
  out.varint(linked.ticks).varint(unchanged_ticks);
  if (action == Action::put) content.encode(out);
}

Operation Operation::decode(Decoder& in) {
  Operation op;
  const uint8_t flags = in.byte();
  static_cast<OperationId&>(op) = decode_id(in, flags);
  if ((flags & extended_bit) != 0) op.extensions = Extensions::decode(in);
  op.node = in.string(max_node_name_size);
  op.attributes = Attributes::decode(in);
  if (op.is_version()) {
    op.parents = decode_stamps(in);
    Decoder::require(op.parents.size() <= max_ancestors, "there are too many parents");
    op.covers = decode_marks(in);
    op.linked = Instant{in.varint()};
    op.unchanged_ticks = in.varint(op.stamp.time.ticks);
  } else {
    op.fields = static_cast<uint8_t>(in.varint(Attributes::all_fields));
  }
  op.content = op.action == Action::put ? Content::decode(in) : Content::whole({});
  validate(op);
  return op;
}

}  // namespace trlmdb
