#include "mount-tools/commands/commands.hpp"

int main(int argc, char** argv) {
  return trlmdb::tools::run_cli(argc, argv);
}
