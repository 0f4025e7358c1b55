#include "engine/model/purge_order.hpp"

#include <algorithm>

namespace trlmdb {
namespace {

constexpr size_t purge_part_size = size_t{96} << 10;

}  // namespace

void Doom::add(const Mark& mark) {
  if (const auto known = std::ranges::find(marks, mark.writer, &Mark::writer); known != marks.end()) {
    known->below = std::max(known->below, mark.below);
    return;
  }
  marks.push_back(mark);
  if (marks.size() <= max_marks) return;
  const auto oldest = std::ranges::min_element(marks, {}, &Mark::below);
  all_below = std::max(all_below, oldest->below);
  marks.erase(oldest);
}

bool Doom::covers(const OperationId& id) const {
  const Stamp& version = id.is_version() ? id.stamp : id.target;
  if (id.kind != Kind::file || version < first || version >= below) return false;
  // A version that has been through the original has lost its writer.
  return id.bare || id.stamp < all_below || std::ranges::any_of(marks, [&](const Mark& mark) {
           return mark.writer == id.writer && id.stamp < mark.below;
         });
}

void Doom::encode(Encoder& out) const {
  encode_marks(out.string(path.text()).raw(view(first.bytes())).raw(view(below.bytes())), marks);
  out.raw(view(all_below.bytes()));
}

Doom Doom::decode(Decoder& in) {
  return {Path::parse(in.string()), Stamp::decode(in), Stamp::decode(in), decode_marks(in),
          Stamp::decode(in)};
}

std::vector<std::string> PurgeOrder::encode_parts() const {
  std::vector<std::string> parts;
  for (auto doom = dooms.begin(); doom != dooms.end() || (parts.empty() && forgotten_until != Instant{});) {
    Encoder out;
    out.string(top.text()).string(node).u64(time.ticks).u64(forgotten_until.ticks);
    while (doom != dooms.end() && out.bytes().size() < purge_part_size) doom++->encode(out);
    parts.push_back(out.take());
  }
  return parts;
}

PurgeOrder PurgeOrder::decode(std::string_view part) {
  Decoder in(part);
  PurgeOrder order{Path::parse(in.string()), std::string(in.string(max_node_name_size)), Instant{in.u64()},
                   Instant{in.u64()}};
  while (!in.done()) order.dooms.push_back(Doom::decode(in));
  return order;
}

std::vector<Path> companions_of(const Path& file) {
  if (file.is_root()) return {};
  const std::string name(file.name());
  const std::string hidden = name.starts_with('.') ? name : '.' + name;
  std::vector<std::string> names{name + '~', '#' + name + '#', '.' + name + ".un~", name + "-journal",
                                 name + "-wal"};
  for (char letter = 'a'; letter <= 'p'; letter++) names.push_back(hidden + ".sw" + letter);
  std::vector<Path> paths;
  for (const std::string& companion : names) {
    if (companion.size() <= max_name_size) paths.push_back(file.parent().child(companion));
  }
  return paths;
}

}  // namespace trlmdb
