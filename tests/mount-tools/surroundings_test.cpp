#include <fcntl.h>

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
    down a; cp "$SOURCE"/tests/fixtures/format-1/* a.trlmdb; trlmdb backup view copy; trlmdb get copy journal sealed
    echo x | trlmdb put a '' f
    STORE=view up viewer ro; same "$(<viewer/f)" x
    fails 32 'read-only view' mount.trlmdb a
    kill "$(<viewer.pid)"; eventually "has_ended $(<viewer.pid)"; up a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_daemon_that_ends_unmounts_its_own_mount_and_no_other) {
  run(R"sh(
    up a; old=$(<a.pid); exec 3< a; fusermount3 -uz a
    STORE=next.trlmdb up a 3<&-; kill $old; eventually "has_ended $old"; echo x > a/f; trlmdb get next.trlmdb '' f
    mkdir here; up here/b; mv here there; kill "$(<there/b.pid)"; eventually '! is_mounted there/b'
  )sh");
}

BOOST_AUTO_TEST_CASE(processes_with_one_id_in_two_containers_share_a_store, NEEDS_ROOT NEEDS_NO_SANITIZER) {
  run(R"sh(
    LAUNCHER='unshare --pid --fork' up a; echo x > a/f
    same "$(unshare --pid --fork trlmdb get a '' f)" x
    fails 1 'no key' unshare --pid --fork trlmdb get a '' missing
    STORE=a.trlmdb LAUNCHER='unshare --pid --fork' up b ro; same "$(<b/f)" x; umount a b
  )sh");
}

BOOST_AUTO_TEST_CASE(root_of_a_user_namespace_can_change_files_whose_owner_it_cannot_name, NEEDS_ROOT) {
  run(R"sh(
    up a; mkdir a/d; echo x > a/d/f; chown -R 1000:1000 a/d; down a
    unshare --user --map-root-user --mount bash -ec 'mount.trlmdb a; echo y >> a/d/f; touch a/d/new; trlmdb umount a'
    up a; same "$(xargs < a/d/f) $(stat -c %u a/d/f)" 'x y 1000'
  )sh");
}

BOOST_AUTO_TEST_CASE(nosymfollow_is_obeyed, NEEDS_ROOT) {
  run(R"sh(
    up a nosymfollow; echo x > a/f; ln -s f a/link; same "$(readlink a/link)" f
    fails 1 'Too many levels' cat a/link; findmnt -no OPTIONS a | grep -q nosuid,nodev
  )sh");
}

BOOST_AUTO_TEST_CASE(the_mounts_own_files_copy_like_any_other) {
  run(R"sh(
    up a; mkdir a/t; echo 1 > a/t/f; echo 2 > a/t/f
    tar cf all.tar a/.trlmdb a/t/.versions; tar xOf all.tar a/.trlmdb/status | jq -e '.files == 1'
    same "$(stat -c %s a/.trlmdb/metrics)" "$(wc -c < <(cat a/.trlmdb/metrics))"
    times() { stat -c %y a/.trlmdb a/.at a/.versions a/t/.versions a/.versions/t a/.at/@$((EPOCHSECONDS + 9)); }
    same "$(times)" "$(times)"
  )sh");
}

BOOST_AUTO_TEST_CASE(the_file_handle_of_a_deleted_file_opens_no_other, NEEDS_ROOT) {
  run("up a; touch a/old{0..99}");
  using Handle = std::array<uint32_t, 2 + MAX_HANDLE_SZ / 4>;
  std::vector<Handle> handles(100, Handle{MAX_HANDLE_SZ});
  const auto as_handle = [](Handle& words) { return reinterpret_cast<file_handle*>(words.data()); };
  for (int index = 0, mount = 0; Handle & handle : handles) {
    BOOST_REQUIRE(::name_to_handle_at(AT_FDCWD, at("a/old" + std::to_string(index++)).c_str(),
                                      as_handle(handle), &mount, 0) == 0);
  }
  run("rm a/old*; touch a/new{0..299}");
  const File root(at("a"), O_RDONLY);
  for (Handle& handle : handles)
    BOOST_REQUIRE(::open_by_handle_at(root.fd(), as_handle(handle), O_RDONLY) == -1);
}

BOOST_AUTO_TEST_CASE(a_read_only_mount_leaves_format_1_alone_even_if_the_node_replicates) {
  run(R"sh(
    mkdir a.trlmdb; cp "$SOURCE"/tests/fixtures/format-1/data.mdb a.trlmdb; before=$(md5sum < a.trlmdb/data.mdb)
    printf 'node = renamed\nport = %s\n' $PORT1 > a.trlmdb/trlmdb.conf
    up a ro; same "$(<a/config/motd) $(status a .format)" 'three 1'; down a
    same "$(md5sum < a.trlmdb/data.mdb)" "$before"
  )sh");
}

BOOST_AUTO_TEST_CASE(output_that_cannot_be_written_is_a_failure) {
  run(R"sh(
    echo x | trlmdb put a.trlmdb t k
    for command in --help 'get a t k' 'log a'; do fails 1 'cannot write' bash -c "trlmdb $command > /dev/full"; done
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
