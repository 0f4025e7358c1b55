#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(commands_test, Sandbox)

BOOST_AUTO_TEST_CASE(keys_work_with_and_without_a_mount) {
  run(R"sh(
    for state in unmounted mounted; do
      [[ $state == unmounted ]] || up a
      noise 3M > large; trlmdb put a.trlmdb $state d/large < large; trlmdb get a $state d/large | cmp - large
      echo one | trlmdb put a $state k; echo two | trlmdb put a $state k
      [[ $state == unmounted ]] || same "$(<a/mounted/k)" two
      trlmdb del a $state k
      fails 1 deleted trlmdb get a $state k; fails 1 'no key' trlmdb del a $state k
      same "$(trlmdb ls a $state) $(trlmdb ls a $state --deleted)" 'd/large k'
      same "$(trlmdb get a $state k --version "$(trlmdb log a/$state/k --json | jq -r .version | tail -1)")" one
    done
    for i in {1..30}; do echo $i > a/f; same "$(trlmdb get a '' f)" $i; done
  )sh");
}

BOOST_AUTO_TEST_CASE(clear_empties_a_table_or_the_store) {
  run(R"sh(
    up a; mkdir -p a/t/d a/u; touch a/t/{1,d/2} a/u/3 a/root
    fails 2 'no folders' trlmdb clear a '' root
    trlmdb clear a t; same "$(find a -mindepth 1 | sort | xargs)" 'a/root a/t a/u a/u/3'
    same "$(trlmdb ls a --json | jq -r .table | xargs)" 't u'
    trlmdb clear a; same "$(ls a)$(trlmdb ls a t --deleted | xargs)" '1 d/2'
  )sh");
}

BOOST_AUTO_TEST_CASE(every_command_has_help_with_an_example_and_wrong_usage_exits_2) {
  run(R"sh(
    commands=$(trlmdb --help | sed -n '/^Subcommands/,/^$/s/^  \([a-z]*\) .*/\1/p')
    same "$(wc -w <<< "$commands")" 26
    for command in $commands; do
      trlmdb $command --help | grep -A1 '^Example' | grep -q "trlmdb $command"
      fails 2 'required' trlmdb $command
    done
    fails 2 nonsense trlmdb nonsense; fails 2 'name a command' trlmdb
    echo x | trlmdb put a.trlmdb t k
    fails 2 'not a duration' trlmdb prune a --older-than soon
    fails 2 'or more' trlmdb prune a --keep-last 0
    fails 1 'nowhere is not a trlmdb store' trlmdb ls nowhere
    fails 1 'longer than 4096' trlmdb get a t "$(printf 'k%.0s' {1..4096})"
    fails 1 'cannot write' sh -c 'trlmdb get a t k > /dev/full'
  )sh");
}

BOOST_AUTO_TEST_CASE(closed_standard_descriptors_harm_no_store) {
  run(R"sh(
    echo x | trlmdb put a.trlmdb t k
    trlmdb prune a <&- >&- 2>&- || true
    timeout 20 mount.trlmdb a <&- >&- 2>&-
    same "$(<a/t/k)" x
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
