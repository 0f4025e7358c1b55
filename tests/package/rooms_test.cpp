#include <filesystem>
#include <map>
#include <regex>
#include <set>

#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

// A module is a header with its source file, named without the extension.
using Includes = std::map<std::string, std::set<std::string>>;

Includes includes_by_module() {
  const std::filesystem::path root = std::filesystem::canonical(fixture("../.."));
  const std::regex include(R"re(#include "([a-z_/-]+)\.hpp")re");
  Includes all;
  for (const char* part : {"engine", "fs", "replication", "mount-tools"}) {
    for (const auto& file : std::filesystem::recursive_directory_iterator(root / part)) {
      if (file.path().extension() != ".hpp" && file.path().extension() != ".cpp") continue;
      const std::string module = file.path().lexically_relative(root).replace_extension();
      const std::string text = read_file(file.path());
      for (std::sregex_iterator match(text.begin(), text.end(), include), end; match != end; ++match) {
        if ((*match)[1] != module) all[module].insert((*match)[1]);
      }
    }
  }
  return all;
}

size_t level_of(const std::string& module) {
  static const std::vector<std::string> rooms{"engine/base/",
                                              "engine/model/",
                                              "engine/storage/",
                                              "engine/content/",
                                              "engine/index/",
                                              "engine/reconcile/",
                                              "engine/store/",
                                              "engine/upkeep/",
                                              "engine/api/",
                                              "fs/",
                                              "replication/asio",
                                              "replication/configuration/",
                                              "replication/roster/",
                                              "replication/protocol/",
                                              "replication/original/",
                                              "replication/node/",
                                              "replication/members/",
                                              "replication/transport/",
                                              "replication/bucket/objects/",
                                              "replication/bucket/sync/",
                                              "replication/bucket/upkeep/",
                                              "replication/bucket/service/",
                                              "mount-tools/system/",
                                              "mount-tools/daemon/",
                                              "mount-tools/actions/",
                                              "mount-tools/web/",
                                              "mount-tools/commands/"};
  const auto room = std::ranges::find_if(rooms, [&](const auto& name) { return module.starts_with(name); });
  BOOST_REQUIRE_MESSAGE(room != rooms.end(), module << " is in no room");
  return static_cast<size_t>(room - rooms.begin());
}

}  // namespace

BOOST_AUTO_TEST_SUITE(rooms_test)

BOOST_AUTO_TEST_CASE(a_room_uses_only_those_before_it) {
  for (const auto& [module, used] : includes_by_module()) {
    for (const std::string& other : used) {
      const bool crosses = module.starts_with("replication/") && other.starts_with("fs/");
      BOOST_TEST((level_of(other) <= level_of(module) && !crosses), module << " includes " << other);
    }
  }
}

BOOST_AUTO_TEST_CASE(no_modules_include_each_other) {
  Includes left = includes_by_module();
  BOOST_REQUIRE(left.size() > 50U);
  const auto is_left = [&](const std::string& module) { return left.contains(module); };
  const auto is_on_no_cycle = [&](const auto& module) {
    return std::ranges::none_of(module.second, is_left);
  };
  while (std::erase_if(left, is_on_no_cycle) > 0) continue;
  for (const auto& [module, used] : left) BOOST_ERROR(module << " is on a cycle, or uses one");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
