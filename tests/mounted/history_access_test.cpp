#include <fmt/core.h>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

// Root changes a tree at random. Every save holds a new token, and so does every xattr.
class Owner {
 public:
  Owner(std::string root, Random& random) : root_(std::move(root)), random_(random) {}

  // Returns a command, whose failure does not matter.
  std::string next_step() {
    static constexpr std::array modes{"755", "755", "700", "711", "750"};
    const std::string one = path();
    const std::string mode = random_.pick(modes);
    const std::string token = fmt::format("token-{}", ++tokens_);
    switch (random_.below(13)) {
      case 0:
      case 1: return fmt::format("mkdir -m {} {}", mode, one);
      case 2: return fmt::format("(umask 077; echo {} > {})", token, one);
      case 3:
      case 4: return fmt::format("echo {} > {}", token, one);
      case 5:
      case 6: return fmt::format("chmod {} {}", mode, one);
      case 7:
        return fmt::format("chown {} {}",
                           random_.one_in(3)   ? "0:65534"
                           : random_.one_in(3) ? "65534:0"
                                               : "0:0",
                           one);
      case 8: return fmt::format("mv -T {} {}", one, path());
      case 9: return fmt::format("rm -r {}", one);
      case 10: return fmt::format("trlmdb snapshot create {} {}", root_, "s" + std::to_string(tokens_));
      case 11: return fmt::format("setfattr -n user.x -v {} {}", token, one);
      default:
        return random_.one_in(3) ? fmt::format("trlmdb prune {} --keep-last 2", one)
                                 : fmt::format("rm {}", one);
    }
  }

 private:
  std::string path() {
    std::string text = root_;
    for (size_t depth = 1 + random_.below(3); depth > 0; depth--) text += random_.one_in(2) ? "/x" : "/y";
    return text;
  }

  std::string root_;
  Random& random_;
  size_t tokens_ = 0;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(history_access_test, Sandbox)

// The model is the kernel's own verdict: after every step, the second user reads all that is live.
BOOST_AUTO_TEST_CASE(no_route_shows_a_second_user_what_was_never_readable, NEEDS_ROOT) {
  Random random;
  for (uint64_t round = 0; round < scale(2, 40); round++) {
    Owner owner("a", random);
    std::string steps;
    for (int step = 1; step <= 120; step++) {
      steps += "{ " + owner.next_step() + "; } &>/dev/null || true; look\n" + (step % 20 == 0 ? "pry\n" : "");
    }
    write_file(at("steps"), steps);
    run(R"sh(
      rm -rf ./?.trlmdb; up a allow_other; up b allow_other; pair a b; : > readable; : > moments
      paths=$(echo {x,y} {x,y}/{x,y} {x,y}/{x,y}/{x,y})
      tokens() { as_nobody sh -c 'xargs -n 5000 sh -c "cat \"\$@\"; getfattr -d \"\$@\"" -' 2>/dev/null | grep -ao 'token-[0-9]*' || true; }
      look() { printf 'a/%s\n' $paths | tokens >> readable; echo "@$EPOCHREALTIME" >> moments; }
      routes() {
        for path in $paths; do
          for version in $(ls $1/.versions/$path 2>/dev/null | sed -n /^2/p || true); do
            echo $1/{,.at/0s-ago/}{.versions/$path,$(dirname $path)/.versions/${path##*/}}/$version $1/.at/$version/$path
          done
          for moment in $(sed -n '0~10p' moments) $(ls $1/.at); do echo $1/.at/$moment/$path; done
        done
      }
      pry() {
        trlmdb wait b; { routes a; routes b; } | tokens | sort -u | tee -a ever-seen > seen
        sort -u readable | comm -13 - seen > leaked; same "$(<leaked)" ''
      }
      . ./steps
      down a b
    )sh");
  }
  BOOST_TEST(contains(read_file(at("ever-seen")), "token"));
}

BOOST_AUTO_TEST_CASE(neither_a_chmod_nor_a_prune_opens_what_was_private, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; cd a; mkdir -m 700 d; mkdir -m 1777 tmp
    echo secret > d/gone; echo secret > d/f; echo public > d/f; rm d/gone; chmod 755 d
    echo old > tmp/f; trlmdb snapshot create . s; echo new > tmp/f; chmod 600 tmp/f; rm tmp/f; as_nobody touch tmp/f
    for _ in before after; do
      same "$(as_nobody ls d/.versions) $(as_nobody sh -c 'cat d/.versions/f/*')" 'f public'
      fails 1 'Permission denied' as_nobody cat .at/s/tmp/f
      trlmdb prune tmp --keep-last 1
    done
    mkdir -m 711 p; echo x | trlmdb put . p implicit/f; trlmdb del . p implicit/f; chmod 755 p
    same "$(as_nobody ls p/.versions)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(replacing_something_private_does_not_open_its_past_here_or_on_a_later_peer, NEEDS_ROOT) {
  run(R"sh(
    share_programs; up a allow_other; mkdir -m 777 a/tmp; cd a/tmp; mkdir d again; echo 1 | tee f d/f again/f; mkdir -m 711 p; mkdir p/hidden
    trlmdb snapshot create .. s; echo 2 | tee f p/hidden/f; rm d/f; chmod 600 f; chmod 700 d again; rm -r again; mkdir again
    as_nobody sh -c 'touch mine; mv -f mine f; mkdir mine; mv -T mine d; touch last'; cd "$SANDBOX"
    trlmdb prune a --keep-last 1; up b allow_other; pair a b; trlmdb wait b
    for path in {a,b}/tmp/.versions/{f,d/f,again/f}; do fails 1 'Permission denied' as_nobody cat "$path/$(ls $path | head -1)"; done
    as_nobody trlmdb watch a --since 0 > changes & eventually 'grep -q tmp/last changes'; same "$(sed -n /hidden/p changes)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(a_losing_side_stays_private_when_its_file_moves_into_the_open, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; up b allow_other; mkdir -m 700 a/private; mkdir a/open; : > a/private/f; pair a b; trlmdb wait b
    down b; echo secret > a/private/f; down a; up b allow_other; echo public > b/private/f; up a allow_other; trlmdb wait a
    mv a/private/f a/open/f; trlmdb wait a; trlmdb wait b
    for node in a b; do
      grep -q secret $node/open/.versions/f/*
      same "$(as_nobody sh -c "cat $node/open/f $node/open/.versions/f/* 2>/dev/null" | sort -u)" public
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(merging_gives_no_user_or_group_what_was_private_to_another, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; up b allow_other; mkdir -m 1777 {a,b}/tmp
    make='for n in 1 2 3 4 5 6; do mkdir -m 750 d$n; echo $0 > d$n/$0; (umask 027; echo $0 >> log$n); done; mkdir same; echo $0 >> open'
    (cd a/tmp; sh -c "$make" secret); (cd b/tmp; as_nobody sh -c "$make" mine); pair a b; trlmdb wait b; trlmdb wait a
    for node in a b; do
      same "$(cat $node/tmp/{d?/*,log?} | sort | uniq -c | xargs)" '12 mine 12 secret'
      same "$(stat -c '%a %u' $node/tmp/{d?,log?} | uniq | xargs)" '700 0 600 0'
      same "$(stat -c %a $node/tmp/{same,open} | xargs)" '755 644'
      same "$(trlmdb conflicts $node --json | grep -c folders-merged)" 6
      for path in $node/tmp/{d?/secret,log?}; do fails 1 'Permission denied' as_nobody cat $path; done
    done
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
