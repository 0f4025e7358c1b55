#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

// `inside` runs a command in a network namespace that has only loopback.
constexpr std::string_view own_network = R"sh(
    unshare -n sleep 600 & host=$!; disown
    eventually "[[ \$(readlink /proc/$host/ns/net) != $(readlink /proc/$$/ns/net) ]]"
    inside() { nsenter -n -t $host "$@"; }
    LAUNCHER="nsenter -n -t $host"; inside ip link set lo up; mkdir a.trlmdb b.trlmdb
)sh";

}  // namespace

BOOST_FIXTURE_TEST_SUITE(network_test, Sandbox)

BOOST_AUTO_TEST_CASE(an_address_that_is_not_up_yet_is_listened_on_when_it_is, NEEDS_ROOT) {
  run(std::string(own_network) + R"sh(
    printf 'node = a\nport = 7440\nlisten = 10.77.0.1\n' > a.trlmdb/trlmdb.conf; up a; echo x > a/f
    trlmdb status a | grep -c 'cannot listen on 10.77.0.1:7440 yet'
    inside ip address add 10.77.0.1/32 dev lo; eventually '[[ $(status a ".cluster.problems | length") == 0 ]]'
    printf 'node = b\nport = 7441\nlisten = 0.0.0.0\nlisten = ::\nlisten = 127.0.0.1\n' > b.trlmdb/trlmdb.conf; up b
    inside trlmdb join b "$(trlmdb invite a --address 10.77.0.1:7440)"; holds b/f x
    for address in 127.0.0.1 ::1; do inside bash -c ": < /dev/tcp/$address/7441"; done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_dead_name_server_holds_up_no_other_peer_and_no_unmount, NEEDS_ROOT) {
  run(std::string(own_network) + R"sh(
    nsenter -n -t $host perl -MIO::Socket::INET -e '$held = IO::Socket::INET->new(LocalPort => 53, Proto => "udp") or die; print "up"; close STDOUT; sleep 600' > server &
    holds server up; printf 'nameserver 127.0.0.1\noptions timeout:30 attempts:5\n' > resolv.conf
    printf 'node = a\nport = 7440\naccept = b\n' > a.trlmdb/trlmdb.conf; up a; echo x > a/f
    printf 'node = b\nport = 7441\nlisten = me.invalid\nconnect = 0 office.invalid:1\nconnect = a 127.0.0.1:7440\n' > b.trlmdb/trlmdb.conf
    trlmdb put b.trlmdb '' own < /dev/null
    nsenter -n -t $host unshare -m bash -c 'mount --bind resolv.conf /etc/resolv.conf && exec trlmdb replicate b.trlmdb/trlmdb.conf' > b.log 2>&1 & b=$!
    eventually '[[ -e a/own ]]'; trlmdb status b.trlmdb | grep -c 'not been found yet'
    kill $b; eventually "has_ended $b"
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
