#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(mount_helper_test, Sandbox)

BOOST_AUTO_TEST_CASE(failures_say_what_to_do) {
  run(R"sh(
    up a
    fails 32 "already mounted at $SANDBOX/a" mount.trlmdb a.trlmdb b
    fails 32 'already mounted' mount.trlmdb a
    fails 32 'is a store' mount.trlmdb a.trlmdb
    fails 32 'would hide' mount.trlmdb b/store b
    mkdir photos; touch photos/1.jpg; fails 32 'photos is not a trlmdb store' mount.trlmdb photos b; same "$(ls photos)" 1.jpg
    printf 'node = b\nport = http\n' > bad.conf; fails 32 'bad.conf:2: .* is not a port' mount.trlmdb b -o config=bad.conf
    trlmdb invite a --address 127.0.0.1:$PORT1
    printf "node = b\nport = $PORT1\n" > b.conf; fails 32 'the port is taken' mount.trlmdb b -o config=b.conf
    up b; fails 1 'the port is taken' trlmdb invite b --address 127.0.0.1:$PORT1
    same "$(status b .node) $(find b.trlmdb -name 'invitation*')" "$(uname -n) "
    fails 1 "unknown option 'fast'" mount.trlmdb c -o fast; fails 1 'not a size' mount.trlmdb c -o max_size=big
    fails 1 'not a trlmdb mount' trlmdb umount photos
    exec 3> a/open; fails 1 busy trlmdb umount a
  )sh");
}

BOOST_AUTO_TEST_CASE(without_dev_fuse_it_says_so, NEEDS_ROOT) {
  run(R"sh(
    unshare -m bash -c 'mount -t tmpfs none /dev; mount.trlmdb a' 2> message && die mounted
    grep -q 'no /dev/fuse. Run `modprobe fuse`' message
  )sh");
}

BOOST_AUTO_TEST_CASE(flags_and_options) {
  run(R"sh(
    mount.trlmdb a -f; [[ ! -e a && ! -e a.trlmdb ]]
    mount.trlmdb 'odd, \store' 'odd dir' -snv -o fast,_netdev,nofail,x-systemd.automount,relatime,sync,noexec
    echo x > 'odd dir/f'; same "$(trlmdb get 'odd dir' '' f)" x
    findmnt -no OPTIONS 'odd dir' | grep -q noexec
    mount.trlmdb 'odd, \store' reader -o ro
    fails 1 'Read-only' touch reader/new
    cat reader/f; echo y > 'odd dir/f'; holds reader/f y
    trlmdb umount reader; trlmdb umount 'odd dir'; trlmdb compact 'odd, \store'
  )sh");
}

BOOST_AUTO_TEST_CASE(mount_8_and_fstab, NEEDS_ROOT) {
  run(R"sh(
    mkdir helpers a b; ln -s "$BUILD/bin/mount.trlmdb" helpers/mount.trlmdb; ln -s mount.trlmdb helpers/mount.fuse.trlmdb
    echo "$SANDBOX/b.trlmdb $SANDBOX/b trlmdb defaults,_netdev,nofail,max_size=64M 0 0" > fstab
    unshare -m bash -ec '
      trap "umount -f a b" ERR
      mount -t overlay -o "lowerdir=helpers:$(realpath /sbin)" overlay /sbin
      mount -t trlmdb "$PWD/a.trlmdb" a; echo x > a/f; umount a
      mount -t fuse.trlmdb "$PWD/a.trlmdb" a -o ro; grep -q x a/f
      mount -a -T fstab; mount -a -T fstab; [[ $(findmnt -n b | wc -l) == 1 ]]
      mount -t trlmdb /etc a 2>/dev/null || [[ $? == 32 ]]
      trlmdb umount a; trlmdb umount b'
  )sh");
}

BOOST_AUTO_TEST_CASE(an_ordinary_user_mounts_and_owns_every_file, NEEDS_ROOT) {
  run(R"sh(
    share_programs; up a; echo x > a/f; chown 1234:1234 a/f; down a
    mkdir home dev; mv a.trlmdb home; chown -R 65534:65534 home; export -f as_nobody
    unshare -m bash -ec '
      trap "umount -f home/a" ERR
      mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
      export ASAN_OPTIONS= UBSAN_OPTIONS=
      as_nobody mount.trlmdb home/a
      [[ $(as_nobody stat -c %u:%g home/a/f) == 65534:65534 ]]
      as_nobody sh -c "echo y > home/a/f && trlmdb restore home/a/f && grep -q x home/a/f"
      trlmdb invite home/a.trlmdb --address 127.0.0.1:$PORT1
      as_nobody trlmdb umount home/a'
    same "$(find home/a.trlmdb ! -user 65534)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(the_daemon_logs_to_syslog, NEEDS_ROOT) {
  run(R"sh(
    mkdir dev
    unshare -m bash -ec '
      mount -t tmpfs none dev; cp -a /dev/{fuse,null,urandom} dev; mount --move dev /dev
      perl -MSocket -e "socket(S, AF_UNIX, SOCK_DGRAM, 0); bind(S, pack_sockaddr_un(q(/dev/log))); alarm 60; recv(S, \$_, 999, 0); print" > syslog &
      until [[ -S /dev/log ]]; do sleep 0.01; done
      mount.trlmdb a; wait; trlmdb umount a'
    grep -q "trlmdb\[[0-9]*\]: mounted $SANDBOX/a.trlmdb" syslog
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
