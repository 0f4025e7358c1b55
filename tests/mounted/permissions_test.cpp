#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(permissions_test, Sandbox)

BOOST_AUTO_TEST_CASE(history_is_never_more_readable_than_the_file, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; mkdir -p a/t/d; echo one > a/t/d/f; echo two > a/t/d/f; trlmdb snapshot create a s
    version=$(ls a/t/d/.versions/f | head -1)
    ways=(a/.versions/t/d/f/$version a/t/.versions/d/f/$version a/t/d/.versions/f/$version a/.at/s/t/d/f a/.at/0s-ago/t/d/.versions/f/$version)
    readable() { for way in "${ways[@]}"; do as_nobody cat "$way"; done; }
    hidden() { for way in "${ways[@]}"; do cat "$way"; fails 1 'Permission denied' as_nobody cat "$way"; done; }
    readable
    chmod 600 a/t/d/f; hidden; chmod 644 a/t/d/f
    for folder in a/t/d a/t; do
      chmod 700 $folder; hidden; fails 2 'Permission denied' as_nobody ls a/.versions/t/d; chmod 755 $folder
    done
    readable
    chgrp 50 a/t/d; chmod 750 a/t/d; hidden
    setpriv --reuid=65534 --regid=65534 --groups=50 cat "${ways[0]}"
    rm -r a/t/d; fails 1 'Permission denied' as_nobody cat "${ways[0]}"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_version_keeps_its_own_mode, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; (umask 077; echo secret > a/f); echo public > a/new; mv a/new a/f
    versions=(a/.versions/f/*)
    fails 1 'Permission denied' as_nobody cat "${versions[0]}"
    same "$(as_nobody cat "${versions[1]}")" public
  )sh");
}

BOOST_AUTO_TEST_CASE(taking_over_a_name_does_not_open_its_history, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; mkdir -m 1777 a/tmp; cd a/tmp
    mkdir -m 700 private; echo secret > private/f; version=$(ls private/.versions/f); mv private moved
    echo old > file; echo new > file; chmod 600 file; rm file
    as_nobody mkdir private; as_nobody touch file
    fails 1 'Permission denied' as_nobody cat ".versions/private/f/$version"
    same "$(as_nobody ls .versions/private)" ''
    fails 1 'Permission denied' as_nobody cat ".versions/file/$(ls .versions/file | head -1)"
  )sh");
}

BOOST_AUTO_TEST_CASE(owners_devices_and_setgid_are_stored_and_mounts_are_nosuid_nodev, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; findmnt -no OPTIONS a | grep -q nosuid,nodev
    mkdir -m 2777 a/d; chgrp 50 a/d; mknod a/null c 1 3; as_nobody mkdir a/d/sub
    install -m 4777 /dev/null a/suid; as_nobody sh -c 'echo x >> a/suid'
    install -m 6777 /bin/true a/emptied; as_nobody sh -c ': > a/emptied'
    down a; up a; same "$(stat -c %a a/emptied)" 777
    same "$(stat -c '%u %g %a' a/d/sub) $(stat -c %t:%T a/null) $(stat -c %a a/suid)" '65534 50 2755 1:3 777'
    fails 1 'Permission denied' cat a/null
    fails 2 'Permission denied' as_nobody ls a
  )sh");
}

BOOST_AUTO_TEST_CASE(setuid_and_setgid_go_exactly_when_they_would_on_a_disk, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; mkdir disk; changes=('echo x >> f' 'echo x > f' 'echo x 1<> f' 'truncate -s 1 f' 'fallocate -l 9 f' 'touch f' 'cat f'
      'chown 65534 f' 'chgrp 65534 f' 'chown : f' 'setfattr -n user.x f')
    for top in disk a; do for who in env as_nobody; do for change in "${changes[@]}"; do
      (cd $top; rm -f f; echo old > f; chown 65534:65534 f; chmod 6777 f; $who sh -c "$change" > /dev/null; echo "$who $change $(stat -c %a f)")
    done; done > $top.modes; done; diff disk.modes a.modes
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
