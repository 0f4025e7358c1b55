#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

BOOST_FIXTURE_TEST_SUITE(surroundings_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_mount_goes_on_when_a_folder_above_it_is_renamed) {
  run(R"sh(
    mkdir old; up old/a; up b; token=$(trlmdb invite old/a --address 127.0.0.1:$PORT1); echo one > old/a/f
    mv old new; mkdir old; echo decoy | trlmdb put old/a.trlmdb '' f
    noise 2M > new/a/large; echo two > new/a/f; trlmdb join b "$token"; trlmdb wait new/a; cmp {new/a,b}/large
    same "$(status new/a .store) $(trlmdb get new/a '' f)" "$SANDBOX/new/a.trlmdb two"
    fails 32 'already mounted' mount.trlmdb new/a.trlmdb again
    down new/a; [[ ! -e new/a.trlmdb/mount.sock && ! -e old/a.trlmdb/trlmdb.conf ]]; trlmdb check new/a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_read_only_view_and_a_writer_exclude_each_other, NEEDS_ROOT) {
  run(R"sh(
    up a; echo x > a/f; mkdir view; mount --bind a.trlmdb view; mount -o remount,bind,ro view
    fails 1 'read-only view' trlmdb backup view copy
    fails 1 'read-only view' trlmdb get view '' f
    down a; trlmdb backup view copy; trlmdb check copy
    STORE=view up viewer ro; same "$(<viewer/f)" x
    fails 32 'read-only view' mount.trlmdb a
    kill "$(<viewer.pid)"; eventually "has_ended $(<viewer.pid)"; up a
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
