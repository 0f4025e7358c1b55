#include <filesystem>

#include "tests/together/deeds.hpp"

// Every pair of single deeds on two nodes, against doing one after the other in a plain folder.
namespace trlmdb::test {
namespace {

using enum Deed::Verb;

const std::vector<Deed> small_tree{{mkdir, "d"},         {mkdir, "d/s"},       {mkdir, "e"},
                                   {write, "d/f", "f."}, {write, "e/g", "g."}, {write, "h", "h."},
                                   {link, "h", "d/h"}};

std::vector<Deed> single_deeds(const std::string& who, const char* mode) {
  std::vector<Deed> deeds{
      {mkdir, "d/m"},         {rmdir, "d/s"},         {write, "d/n", who},    {append, "d/log", who},
      {write, "d/s/n", who},  {chmod, "d", mode},     {rename, "d", "x"},     {rename, "d", "y"},
      {rename, "e", "x"},     {rename, "d", "e/d"},   {rename, "e", "d/e"},   {rename, "d/s", "e/s"},
      {rename, "d/f", "d/n"}, {rename, "d/f", "e/f"}, {rename, "d/f", "e/g"}, {rename, "e/g", "d/n"},
      {rename, "h", "e/h"},   {link, "d/f", "e/l"},   {link, "d/f", "k"},     {write, "e/g", who},
      {remove, "e/g"},        {write, "d/h", who},    {remove, "d/h"}};
  for (const char* file : {"d/f", "h"}) {
    for (const Deed::Verb verb : {write, resave, append, save_by_rename, remove})
      deeds.push_back({verb, file, who});
    deeds.push_back({chmod, file, mode});
  }
  return deeds;
}

struct Outcome {
  Snapshot tree;
  bool both_were_possible;
};

Outcome one_after_the_other(const Deed& first, const Deed& second) {
  const TempDir folder;
  for (const Deed& deed : small_tree) perform(folder.path(), deed);
  perform(folder.path(), first);
  // Whoever writes to a file that was there does not mean to make another.
  const bool is_gone =
      std::ranges::count(small_tree, second.path, &Deed::path) + (second.path == "d/h" ? 1 : 0) > 0 &&
      !file_exists(folder / second.path);
  const bool was_possible = !is_gone && perform(folder.path(), second);
  return {snapshot(folder.path()), was_possible};
}

bool holds_work(const Snapshot& tree, const Deed& deed, const std::string& who) {
  return deed.argument != who || deed.verb == resave || deed.verb == remove ||
         std::ranges::any_of(tree, [&](const auto& entry) { return contains(entry.second.content, who); });
}

// In some order one would only replace the other, or append to it, but neither has seen the other.
bool are_two_edits(const Deed& one, const Deed& other) {
  const auto edited = [](const Deed& deed) {
    const std::string& path = deed.verb == rename ? deed.argument : deed.path;
    return deed.verb == resave || deed.verb == chmod || deed.verb == link || deed.verb == mkdir ? ""
           : path == "d/h"                                                                      ? "h"
                                                                                                : path;
  };
  return !edited(one).empty() && edited(one) == edited(other) &&
         !(one.verb == append && other.verb == append);
}

struct TwoDisks {
  TwoDisks() {
    Store base(folder / "base", creating);
    for (const Deed& deed : small_tree) BOOST_REQUIRE(perform(base, deed));
  }

  // The first deed gets the lower stamps.
  void check(const Deed& first, const Deed& second) const {
    const TempDir nodes;
    for (const char* node : {"a", "b"}) std::filesystem::copy(folder / "base", nodes / node);
    Store a(nodes / "a");
    Store b(nodes / "b");
    BOOST_REQUIRE(perform(a, first) && perform(b, second) && exchange({&a, &b}));
    BOOST_REQUIRE_EQUAL(describe_tree(a), describe_tree(b));
    BOOST_REQUIRE_EQUAL(problems(a) + problems(b), "");

    const Snapshot result = snapshot(a);
    const std::string conflicts = contested(a);
    const std::array orders{one_after_the_other(first, second), one_after_the_other(second, first)};
    const auto keeps_all = [&](const Outcome& order) {
      return order.both_were_possible && holds_work(order.tree, first, "A") &&
             holds_work(order.tree, second, "B");
    };
    const auto is_result = [&](const Outcome& order) { return order.tree == result; };
    BOOST_TEST_INFO_SCOPE(first.text() << ", and " << second.text() << ", gave\n"
                                       << text_of(result) << conflicts);
    if (std::ranges::any_of(orders, keeps_all) && !are_two_edits(first, second)) {
      BOOST_TEST(std::ranges::any_of(
          orders, [&](const Outcome& order) { return keeps_all(order) && is_result(order); }));
      BOOST_TEST(conflicts == "");
    } else if (conflicts.empty()) {
      BOOST_TEST(std::ranges::any_of(orders, is_result));
    }
    BOOST_TEST((holds_work(result, first, "A") || contains(conflicts, "A")));
    BOOST_TEST((holds_work(result, second, "B") || contains(conflicts, "B")));
  }

  LogCapture log;
  TempDir folder;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(pairs_test, TwoDisks)

BOOST_AUTO_TEST_CASE(any_two_deeds_come_to_what_one_disk_would_give_or_are_listed) {
  for (const Deed& first : single_deeds("A", "700")) {
    for (const Deed& second : single_deeds("B", "750")) check(first, second);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
