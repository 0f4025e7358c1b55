#pragma once

#include "engine/index/tree.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {

// One transaction of every kind of operation, on so few paths that writers collide.
inline void write_at_random(Store& store, Random& random, bool with_blocks) {
  static const std::array<const char*, 8> paths{"f",     "t",     "t/a",         "t/b",
                                                "t/a/x", "t/a/y", "u/deep/er/z", "u/deep"};
  Writer writer = store.write();
  for (size_t count = 1 + random.below(3); count > 0; count--) {
    const Path path = Path::parse(random.pick(paths));
    const Kind kind = random.one_in(4) ? Kind::folder : Kind::file;
    const auto live = tree::find(writer, path, kind);
    const Attributes attributes{.mode = static_cast<uint32_t>(random.below(0777)),
                                .uid = static_cast<uint32_t>(random.below(5))};
    if (live && random.one_in(3)) {
      writer.remove(path, *live);
    } else if (live && !live->implicit && random.one_in(3)) {
      writer.amend(path, *live, attributes,
                   random.one_in(2) ? Attributes::mode_field : Attributes::uid_field);
    } else if (kind == Kind::folder) {
      Entry folder = Entry::implicit_folder(path, {});
      folder.attributes.assign(attributes, Attributes::mode_field);
      writer.put_copy(path, writer, folder, 0, true);
    } else if (with_blocks && random.one_in(8)) {
      // Versions share most of their chunks.
      put(writer, path.text(), Random(random.below(3)).bytes(150'000) + random.bytes(10));
    } else {
      put(writer, path.text(), std::to_string(random.below(4)));
    }
  }
  writer.commit();
}

}  // namespace trlmdb::test
