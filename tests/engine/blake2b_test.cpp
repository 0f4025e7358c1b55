#include "engine/base/blake2b.hpp"

#include "engine/model/block.hpp"
#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

// digest() is libsodium's.
void compare_with_libsodium(HashPath path) {
  Random random;
  const std::string bytes = random.bytes(2 * max_chunk_size);
  std::vector<size_t> lengths;
  for (size_t length = 0; length <= scale(4096, max_chunk_size); length++) lengths.push_back(length);
  for (int more = 0; more < 100; more++)
    lengths.push_back(max_chunk_size - random.below(more < 50 ? 300 : max_chunk_size));
  random.shuffle(lengths);
  while (!lengths.empty()) {
    std::vector<std::string_view> inputs;
    for (size_t count = random.below(40); count > 0 && !lengths.empty(); count--, lengths.pop_back())
      inputs.push_back(std::string_view(bytes).substr(random.below(max_chunk_size), lengths.back()));
    const auto domain = static_cast<uint8_t>(random.next());
    const std::vector<Digest> results = digests(domain, inputs, path);
    for (size_t index = 0; index < inputs.size(); index++)
      BOOST_REQUIRE_MESSAGE(results.at(index) == digest(domain, inputs[index]),
                            "at a length of " << inputs[index].size());
  }
}

template <HashPath Path>
boost::test_tools::assertion_result has_path(boost::unit_test::test_unit_id id) {
  return skip_unless(can_run(Path), "a processor with these instructions", id);
}

}  // namespace

BOOST_AUTO_TEST_SUITE(blake2b_test)

BOOST_AUTO_TEST_CASE(the_portable_path_agrees_with_libsodium) {
  compare_with_libsodium(HashPath::portable);
}

BOOST_AUTO_TEST_CASE(so_does_avx2, *boost::unit_test::precondition(has_path<HashPath::avx2>)) {
  compare_with_libsodium(HashPath::avx2);
}

BOOST_AUTO_TEST_CASE(so_does_avx512, *boost::unit_test::precondition(has_path<HashPath::avx512>)) {
  compare_with_libsodium(HashPath::avx512);
}

BOOST_AUTO_TEST_CASE(one_forged_chunk_among_many_is_found) {
  Random random;
  std::vector<Block> blocks(20);
  for (Block& block : blocks)
    block =
        Block::chunk(random.one_in(2) ? random.bytes(5000) : std::string(random.below(9000) + 1, 'x'), false);
  const auto are_genuine = [&] {
    std::vector<BlockView> views;
    views.reserve(blocks.size());
    for (const Block& block : blocks) views.emplace_back(block.ref.hash, block.encoded);
    return BlockView::are_genuine(views);
  };
  BOOST_TEST(are_genuine());
  blocks[7] = Block::chunk("other bytes", false, blocks[7].ref.hash);
  BOOST_TEST(!are_genuine());
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
