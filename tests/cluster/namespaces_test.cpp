#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(namespaces_test, Sandbox)

BOOST_AUTO_TEST_CASE(three_hosts_converge_after_a_partition_under_load, NEEDS_ROOT) {
  run(R"sh(
    # Each host is a network namespace that lives as long as one process of this script.
    for host in switch a b c; do
      unshare -n sleep 600 & echo $! > $host.host; disown
      eventually "[[ \$(readlink /proc/$!/ns/net) != $(readlink /proc/$$/ns/net) ]]"
    done
    on() { nsenter -n -t "$(<$1.host)" "${@:2}"; }
    on switch ip link add lan up type bridge
    for number in 1 2 3; do
      host=$(tr 123 abc <<< $number)
      on switch ip link add to-$host up master lan type veth peer name eth0 netns "$(<$host.host)"
      on $host ip address add 10.77.0.$number/24 dev eth0; on $host ip link set eth0 up
      LAUNCHER="nsenter -n -t $(<$host.host)" up $host
    done
    link() { on $2 trlmdb join $2 "$(trlmdb invite $1 --address $3:7440 --name $1)" --name $2; }
    link a b 10.77.0.1; link a c 10.77.0.1; link b c 10.77.0.2
    mkdir a/t; trlmdb wait a
    load() { for i in {1..300}; do noise $((i % 50 ? 500 : 500000)) > $1/t/$1-$2-$i; echo $1 > $1/t/shared-$((i % 5)); done; }
    for host in a b c; do load $host 1 & done
    eventually '[[ -e a/t/c-1-20 ]]'; on switch ip link set to-c down; wait
    for host in a b c; do load $host 2 & done; wait
    [[ ! -e a/t/c-2-1 ]]; on switch ip link set to-c up
    for host in a b c a; do trlmdb wait $host --timeout 90s; done
    same "$(count a/t)" 1805
    for host in b c; do diff -r a $host; diff <(trlmdb log a) <(trlmdb log $host); diff <(trlmdb conflicts a) <(trlmdb conflicts $host); done
    printf 'node = x\nconnect = a 10.77.0.1:7440\n' > x.conf; LAUNCHER="nsenter -n -t $(<b.host)" up x config=x.conf
    eventually 'grep -q "loopback only" x.log'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
