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
    same "$(wc -w <<< "$commands")" 30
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

BOOST_AUTO_TEST_CASE(a_version_is_named_by_a_prefix_or_by_how_far_back_it_is) {
  run(R"sh(
    up a; mkdir a/t; for word in one two three; do echo $word > a/t/k; trlmdb status a > /dev/null; done
    first=$(ls a/t/.versions/k | head -1)
    same "$(trlmdb get a t k --version '~1') $(trlmdb get a t k --at '~2') $(trlmdb get a t k --version ${first:0:24})" 'two one one'
    same "$(trlmdb get a t k --at ${first:0:23}) $(trlmdb get a t k --at ${first:0:30})" 'one one'
    fails 2 'several versions begin' trlmdb get a t k --version 2; fails 2 'no version ~3' trlmdb get a t k --version '~3'
    fails 2 "not a version's name" trlmdb get a t k --version 1999
    for i in {1..30}; do echo $i > a/many; done; shared=$(ls a/.versions/many | cut -c1-17 | uniq -d | head -1)
    fails 2 'several versions begin' trlmdb restore a/many --at $shared
    mkdir a/w; touch a/w/x; rm -r a/w; echo v1 > a/w; echo v2 > a/w; chmod 600 a/w; same "$(trlmdb get a '' w --at '~1')" v1
    same "$(trlmdb diff a/t/k '~2' '~1' | tail -2 | xargs)" '-one +two'
    trlmdb restore a/t/k --at '~2'; same "$(<a/t/k)" one; trlmdb restore a/t --at '~1'; same "$(<a/t/k)" three
  )sh");
}

BOOST_AUTO_TEST_CASE(the_store_that_holds_the_working_directory_is_the_default) {
  run(R"sh(
    up a; up b; mkdir a/t; echo x > a/t/k; cd a/t
    trlmdb status | grep -q ' 1 file and 1 folder$'; same "$(trlmdb ls) $(trlmdb get t k) $(trlmdb log --json | jq -r .path)" 't x t/k'
    trlmdb snapshot create here; trlmdb rule add merge '*.md'; trlmdb rule add --preset sqlite
    same "$(ls ../.at) $(trlmdb rule list --json | jq -r .pattern | head -1)" 'here *.md'
    fails 2 'NAME is required' trlmdb snapshot create ../../b; fails 2 'KEY is required' trlmdb put ../../b/t k
    for command in clear prune purge restore; do fails 2 required trlmdb $command; done; cd "$SANDBOX"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_dry_run_shows_the_changes_inside_a_folder_that_moves_back) {
  run(R"sh(
    up a; mkdir a/old; for name in same edited deleted; do echo x > a/old/$name; done; trlmdb snapshot create a then
    mv a/old a/new; echo y > a/new/edited; rm a/new/deleted; echo z > a/new/added
    listed() { trlmdb restore a/old --at then --json "$@" | jq -r '.change + " " + .path' | sort | xargs; }
    same "$(listed --dry-run)" 'added old added old/deleted changed old/edited removed old/added'
    same "$(listed --dry-run)" "$(listed)"
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
