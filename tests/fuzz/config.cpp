#include "replication/configuration/config.hpp"

#include "tests/fuzz/fuzz.hpp"

void trlmdb::fuzz::consume(std::string_view input) {
  for (const replication::Dial& dial : replication::Config::parse(input, "conf").connect) {
    bool reads_back = false;
    is_sound([&] { reads_back = replication::Address::parse(dial.address.text()) == dial.address; });
    require(reads_back);
  }
}
