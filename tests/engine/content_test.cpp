#include <map>

#include "engine/content/content_editor.hpp"
#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

struct Blocks : BlockSource {
  std::optional<std::string_view> find_block(const Digest& hash) const override {
    const auto found = stored.find(hash);
    return found == stored.end() ? std::nullopt : std::optional<std::string_view>(found->second);
  }

  BlockRef save(ContentEditor& editor) {
    const BlockRef root = editor.build(*this, [&](const Block& block) {
      if (stored.emplace(block.ref.hash, block.encoded).second) stored_size += block.encoded.size();
    });
    editor = ContentEditor(root);
    return root;
  }

  std::string read(const ContentEditor& editor, uint64_t offset, size_t size) const {
    std::string bytes(size, '?');
    bytes.resize(editor.read(*this, offset, bytes));
    return bytes;
  }

  std::map<Digest, std::string> stored;
  size_t stored_size = 0;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(content_test, Blocks)

BOOST_AUTO_TEST_CASE(random_edits_match_a_string) {
  Random random;
  ContentEditor editor;
  std::string model;
  for (int step = 0; step < 3000; step++) {
    const size_t offset = random.one_in(3) ? model.size() : random.below(3 << 20);
    const size_t size = 1 + random.below(size_t{1} << random.below(19));
    if (random.one_in(15)) {
      editor.resize(offset);
      model.resize(offset);
    } else if (random.one_in(10)) {
      editor.punch_hole(offset, size);
      if (offset < model.size()) std::memset(&model[offset], 0, std::min(size, model.size() - offset));
    } else {
      const std::string bytes =
          random.one_in(5) ? std::string(size, random.one_in(2) ? '\0' : 'x') : random.bytes(size);
      editor.write(offset, bytes);
      model.resize(std::max(model.size(), offset + size));
      model.replace(offset, size, bytes);
    }
    if (random.one_in(4) && !model.empty()) save(editor);
    const size_t start = random.one_in(20) ? 0 : random.below(model.size() + 1);
    const size_t length = start == 0 ? model.size() + 1 : 200'000;
    BOOST_REQUIRE_MESSAGE(read(editor, start, length) == model.substr(start, length), "at step " << step);
  }
}

BOOST_AUTO_TEST_CASE(the_same_bytes_give_the_same_chunks_however_they_were_written) {
  const std::string bytes = Random().bytes(8 << 20);
  ContentEditor at_once(bytes);
  save(at_once);
  const size_t once = stored_size;
  ContentEditor shifted("a few bytes in front" + bytes);
  save(shifted);
  BOOST_TEST(stored_size - once < 300'000U);

  ContentEditor edited = at_once;
  edited.write(4 << 20, "x");
  save(edited);
  edited.write(4 << 20, bytes.substr(4 << 20, 1));
  BOOST_CHECK(save(edited) == at_once.base());
}

BOOST_AUTO_TEST_CASE(small_appends_store_little) {
  Random random;
  ContentEditor editor;
  for (int i = 0; i < 5000; i++) {
    editor.write(editor.size(), random.bytes(100));
    save(editor);
  }
  BOOST_TEST(stored_size / 5000 < 1500U);
}

BOOST_AUTO_TEST_CASE(holes_and_zeros_store_nothing) {
  ContentEditor editor(std::string(1 << 20, '\0'));
  editor.resize(max_file_size);
  BOOST_TEST(save(editor).data_size == 0U);
  BOOST_TEST(stored_size == 0U);
  BOOST_TEST(failure_of([&] { editor.write(max_file_size, "x"); }).code() == EFBIG);
}

BOOST_AUTO_TEST_CASE(any_flipped_bit_is_noticed) {
  const Block block = Block::chunk(std::string(1000, 'x') + "tail", false);
  BOOST_TEST(block.encoded.size() < 100U);
  for (size_t bit = 0; bit < 8 * block.encoded.size(); bit++) {
    std::string damaged = block.encoded;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ 1 << bit % 8);
    BOOST_REQUIRE(failure_of([&] { BlockView(block.ref.hash, damaged); }).code() == EBADMSG);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
