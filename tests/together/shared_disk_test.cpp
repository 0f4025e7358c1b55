#include <fmt/core.h>

#include <set>

#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/replication/cluster.hpp"
#include "tests/together/deeds.hpp"

namespace trlmdb::test {
namespace {

using Verb = Deed::Verb;

// Each write is one word, <N>, which occurs nowhere else.
std::multiset<std::string> words_in(std::string_view text) {
  std::multiset<std::string> words;
  for (size_t at = text.find('<'); at != std::string_view::npos; at = text.find('<', at + 1)) {
    words.emplace(text.substr(at, text.find('>', at) + 1 - at));
  }
  return words;
}

// People work on a few names on several nodes, which are cut off, crash and prune meanwhile.
class SharedDisk {
 public:
  explicit SharedDisk(uint64_t seed)
      : random_(seed), cluster_(shape(), random_), prunes_(random_.one_in(3)) {}

  void run() {
    for (int step = 0; step < 300; step++) {
      if (random_.one_in(3)) work(any_node());
      if (random_.one_in(15)) inject_fault(any_node());
      cluster_.step();
    }
    BOOST_TEST_INFO_SCOPE(story_);
    BOOST_REQUIRE(cluster_.converge());
    const Snapshot tree = snapshot(cluster_.store(0));
    BOOST_TEST_INFO_SCOPE(text_of(tree));
    std::multiset<std::string> kept;
    for (size_t node = 0; node < cluster_.size(); node++) {
      BOOST_REQUIRE_EQUAL(text_of(snapshot(cluster_.store(node))), text_of(tree));
      BOOST_REQUIRE_EQUAL(problems(cluster_.store(node)), "");
      if (!prunes_)
        BOOST_REQUIRE_EQUAL(describe_tree(cluster_.store(node)), describe_tree(cluster_.store(0)));
      kept.merge(visible_words(node));
    }
    for (const auto& [word, origin] : owed_) BOOST_REQUIRE_MESSAGE(kept.contains(word), word << " is lost");
    BOOST_REQUIRE(!contains(LogCapture::text(), "could not all be merged"));
    check_shape(tree);
  }

 private:
  Cluster::Shape shape() {
    const size_t size = 2 + random_.below(3);
    return {size, random_.one_in(2) ? star(size) : full_mesh(size), random_.one_in(2)};
  }

  size_t any_node() { return random_.below(cluster_.size()); }

  std::multiset<std::string> visible_words(size_t node) {
    std::multiset<std::string> words = words_in(contested(cluster_.store(node)));
    for (const auto& [path, found] : snapshot(cluster_.store(node))) words.merge(words_in(found.content));
    return words;
  }

  Deed any_deed(const Snapshot& tree) {
    std::vector<std::string> files;
    std::vector<std::string> folders;
    for (const auto& [path, found] : tree) (S_ISDIR(found.mode) ? folders : files).push_back(path);
    const auto name = [&](const char* kind) {
      return (folders.empty() || random_.one_in(3) ? "" : random_.pick(folders) + '/') + kind +
             std::to_string(random_.below(3));
    };
    const std::string file = files.empty() ? name("f") : random_.pick(files);
    const std::string folder = folders.empty() ? name("d") : random_.pick(folders);
    const std::string word =
        fmt::format("<{}>", written_++) + std::string(random_.one_in(30) ? 20'000 : 0, ' ');
    const std::array<Deed, 16> deeds{
        {{Verb::write, name("f"), word},
         {Verb::write, file, word},
         {Verb::resave, file},
         {Verb::append, file, word},
         {Verb::append, file, word},
         {Verb::append, name("f"), word},
         {Verb::save_by_rename, file, word},
         {Verb::chmod, random_.one_in(2) ? file : folder, fmt::format("7{}0", random_.below(8))},
         {Verb::remove, file},
         {Verb::mkdir, name("d")},
         {Verb::rmdir, folder},
         {Verb::rename, file, name("f")},
         {Verb::rename, file, name("f")},
         {Verb::rename, folder, name("d")},
         {Verb::rename, folder, name("d")},
         {Verb::link, file, name("f")}}};
    return random_.pick(deeds);
  }

  uint64_t name_at(size_t node, const std::string& path) {
    const auto entry = tree::find(cluster_.store(node).read(), Path::parse(path), Kind::file);
    return entry ? entry->identity.name : 0;
  }

  // Whoever replaces a file has seen what it holds, the losing sides under each of its names, and their own
  // earlier writes to it.
  void work(size_t node) {
    Store& store = cluster_.store(node);
    Snapshot tree = snapshot(store);
    const Deed deed = any_deed(tree);
    const std::string& target = deed.verb == Verb::rename ? deed.argument : deed.path;
    const std::string temporary = deed.verb == Verb::save_by_rename ? tree[target + ".new"].content : "";
    std::multiset<std::string> seen = words_in(tree[target].content + temporary + contested(store, target));
    for (const auto& [path, found] : tree) {
      if (!found.first_name.empty() && found.first_name == tree.at(target).first_name)
        seen.merge(words_in(contested(store, path)));
    }
    const uint64_t name_before = name_at(node, target);
    if (!perform(store, deed)) return;
    // A file that is made again at once is the same file.
    const uint64_t name = name_before != 0 || deed.verb == Verb::rename ? name_before : name_at(node, target);
    story_ += fmt::format("\n{} on {}: {}", cluster_.now().count(), node, deed.text());
    if (deed.verb == Verb::write || deed.verb == Verb::save_by_rename || deed.verb == Verb::remove ||
        (deed.verb == Verb::rename && deed.path != target)) {
      std::erase_if(owed_, [&](const auto& word) {
        return seen.contains(word.first) || word.second == std::pair(node, name);
      });
    }
    for (const std::string& word : words_in(deed.argument)) owed_[word] = {node, name};
  }

  void inject_fault(size_t node) {
    switch (random_.below(prunes_ ? 9 : 7)) {
      case 0: return cluster_.cut_a_link();
      case 1:
      case 2: return cluster_.partition({node});
      case 3: return cluster_.partition({node, any_node()});
      case 4: return cluster_.partition({});
      case 5: return cluster_.crash(node);
      case 6: return cluster_.set_skew(node, static_cast<int64_t>(random_.below(20'000)) - 10'000);
      default: prune(cluster_.store(node), {.retention = {.keep_last = 1}});
    }
  }

  void check_shape(const Snapshot& tree) {
    for (const auto& [path, found] : tree) {
      const std::multiset<std::string> words = words_in(found.content);
      BOOST_REQUIRE_MESSAGE(std::ranges::adjacent_find(words) == words.end(),
                            "an append is repeated in " << path);
    }
    const Transaction txn = cluster_.store(0).read();
    std::set<uint64_t> names;
    std::map<uint64_t, Entry> files;
    tree::walk(txn, {}, [&](const tree::Child& child) {
      const Entry& entry = child.entry;
      BOOST_TEST_INFO_SCOPE(child.path.text());
      if (entry.implicit) {
        const auto version = renames::newest(txn, child.path, Kind::folder);
        BOOST_REQUIRE_MESSAGE(!version || !renames::is_departure(*version),
                              "a renamed folder is still there");
        return;
      }
      BOOST_CHECK_MESSAGE(names.insert(entry.identity.name).second, "it is in two places");
      const Entry& first =
          entry.identity.linked ? files.emplace(entry.identity.file, entry).first->second : entry;
      BOOST_CHECK_MESSAGE(first.content.size == entry.content.size && first.attributes == entry.attributes,
                          "its links differ");
    });
  }

  Random random_;
  Cluster cluster_;
  const bool prunes_;
  size_t written_ = 0;
  std::map<std::string, std::pair<size_t, uint64_t>> owed_;  // With the node that wrote each, and where.
  std::string story_;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(shared_disk_test, LogCapture)

BOOST_AUTO_TEST_CASE(nothing_is_missing_unless_someone_who_saw_it_replaced_it_or_it_is_listed) {
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + scale(30, 2000); seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    SharedDisk(seed).run();
  }
}

// Seeds follow the sizes of messages, so a change to the protocol makes these ordinary ones.
BOOST_AUTO_TEST_CASE(losers_that_are_linked_or_renamed_there_and_back_or_in_a_circle_come_to_rest) {
  for (const uint64_t seed : {2831U, 5308U, 12654U, 12782U}) SharedDisk(seed).run();
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
