// `replicator CONF`, as the original had it: another name for `trlmdb replicate CONF`.
#include <iostream>
#include <string_view>
#include <vector>

#include "mount-tools/commands/commands.hpp"

int main(int argc, char** argv) {
  if (argc == 2 && std::string_view(argv[1]) == "--version") {
    std::cout << "trlmdb-replicator " TRLMDB_VERSION "\n";
    return 0;
  }
  std::vector<const char*> words{"trlmdb", "replicate"};
  words.insert(words.end(), argv + 1, argv + argc);
  return trlmdb::tools::run_cli(static_cast<int>(words.size()), words.data());
}
