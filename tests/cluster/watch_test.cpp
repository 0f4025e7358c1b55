#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(watch_test, Sandbox)

BOOST_AUTO_TEST_CASE(watch_resumes_from_a_cursor_without_gaps) {
  run(R"sh(
    two_nodes; mkdir a/t; trlmdb wait b; cursor=$(status b .cursor)
    trlmdb watch b/t --json --since $cursor -n 3 > first &
    echo 1 > a/t/f; echo elsewhere > a/other; chmod 600 a/t/f; trlmdb wait b; rm b/t/f; wait $!
    same "$(jq -r '"\(.op) \(.path) \(.node)"' first | xargs)" 'put t/f a attributes t/f a delete t/f b'
    for i in {1..1500}; do echo $i > b/t/$i; done
    same "$(trlmdb watch b/t --since "$(jq .cursor first | tail -1)" -n 1500 | cut -f3 | xargs)" "$(echo t/{1..1500})"
    fails 1 'another store' trlmdb watch b --since 99999
  )sh");
}

BOOST_AUTO_TEST_CASE(exec_gets_names_in_its_environment_and_finds_the_change_in_place) {
  run(R"sh(
    two_nodes; name='$(touch owned); `touch owned`'; echo old > "a/$name"; trlmdb wait b; cat b/*; cursor=$(status b .cursor)
    trlmdb watch b --since $cursor -n 1 --exec 'echo "$TRLMDB_OP $TRLMDB_PATH $(cat "$TRLMDB_FILE")" > seen' &
    echo new > "a/$name"; wait $!
    same "$(<seen)" "put $name new"; [[ ! -e owned ]]
  )sh");
}

BOOST_AUTO_TEST_CASE(another_user_sees_only_what_they_may_read, NEEDS_ROOT) {
  run(R"sh(
    share_programs; up a allow_other; mkdir -m 700 a/private; echo x > a/private/f; (umask 077; echo x > a/secret); echo x > a/public
    as_nobody trlmdb watch a --since 0 -n 2 > seen &
    eventually 'grep -q public seen'; echo y > a/private/g; echo y > a/later; wait $!
    same "$(cut -f3 seen | xargs)" 'public later'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
