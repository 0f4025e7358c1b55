#include "fs/open_file.hpp"

#include <iterator>
#include <map>
#include <sstream>

#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

using fs::OpenFile;
using State = OpenFile::State;
using Event = OpenFile::Event;

const std::map<std::string, State> states{{"saved", State::saved},     {"emptied", State::emptied},
                                          {"dirty", State::dirty},     {"flushed", State::flushed},
                                          {"refused", State::refused}, {"discarded", State::discarded}};
const std::map<std::string, Event> events{{"empty", Event::empty},   {"change", Event::change},
                                          {"flush", Event::flush},   {"seal", Event::seal},
                                          {"refuse", Event::refuse}, {"mend", Event::mend},
                                          {"revert", Event::revert}, {"discard", Event::discard}};

// The words of each line of the table in the header.
std::vector<std::vector<std::string>> documented_table() {
  std::istringstream header(read_file(fixture("../../fs/open_file.hpp")));
  std::vector<std::vector<std::string>> rows;
  for (std::string line; std::getline(header, line);) {
    if (!line.starts_with("//   ")) continue;
    std::istringstream words(line.substr(2));
    rows.emplace_back(std::istream_iterator<std::string>(words), std::istream_iterator<std::string>());
  }
  return rows;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(open_file_test)

BOOST_AUTO_TEST_CASE(every_transition_is_as_the_header_says) {
  const auto rows = documented_table();
  BOOST_REQUIRE(rows.size() == states.size() + 1 && rows[0].size() == events.size());
  for (size_t row = 1; row < rows.size(); row++) {
    for (size_t column = 0; column < events.size(); column++) {
      const std::string& cell = rows[row].at(column + 1);
      BOOST_TEST((OpenFile::after(states.at(rows[row][0]), events.at(rows[0][column])) ==
                  (cell == "-" ? std::nullopt : std::optional(states.at(cell)))),
                 rows[0][column] << " when " << rows[row][0]);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_draft_lasts_from_the_flush_to_the_seal) {
  OpenFile file({}, {});
  BOOST_CHECK_THROW(file.flush({DraftId{1}, {}, {}}), std::logic_error);
  file.change_content({});
  file.flush({DraftId{1}, {}, {}});
  file.change_content({});
  file.empty({});
  BOOST_CHECK(file.state() == State::dirty && file.draft());
  file.seal({});
  BOOST_CHECK(file.is_saved() && !file.draft());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
