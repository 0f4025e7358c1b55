#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

// serve [OPTIONS] logs in. `code` and `api` then ask as the page does.
const std::string with_server = R"sh(
    fetch() { curl --disable --silent --noproxy '*' --max-time 20 "$@"; }
    serve() {
      rm -f address; trlmdb web a --port $PORT2 "$@" > address & server=$!; eventually '[[ -s address ]]'
      site=http://127.0.0.1:$PORT2; fetch -c cookies -D head "$(<address)"; key=$(grep -oP '#key=\K\w+' head)
    }
    code() { fetch -o body -w '%{http_code}' -b cookies "$@"; }
    api() { fetch -b cookies "$site/api/$1&key=$key" "${@:2}"; }
    post() { code "$site/api/$1?key=$key" -H "Origin: $site" --data-binary "$2" "${@:3}"; }
    up a; echo one > a/f; echo two > a/f; serve
  )sh";

}  // namespace

BOOST_FIXTURE_TEST_SUITE(server_test, Sandbox)

BOOST_AUTO_TEST_CASE(only_the_token_gives_access_and_only_from_the_page_itself) {
  run(with_server + R"sh(
    grep 'HttpOnly; SameSite=Strict' head; same "$(ss -Hltn sport = $PORT2 | awk '{ print $4 }')" 127.0.0.1:$PORT2
    same "$(code $site/ -D head) $(code "$site/api/pulse?key=$key")" '200 200'; grep "Content-Security-Policy: default-src 'none'" head
    same "$(code $site/api/pulse) $(code $site/ -H "Host: other.test:$PORT2") $(code $site/ -H 'Origin: http://127.0.0.1:1')" '403 403 403'
    same "$(code "$site/api/pulse?key=$key" -H 'Sec-Fetch-Site: same-site') $(code "$site/api/create-snapshot?key=$key" -d '{"name":"x"}')" '403 403'
    same "$(code "$site/api/create-snapshot?key=$key&name=x") $(code $site/ -X PUT) $(code --path-as-is $site/../data.mdb)" '405 405 404'
    mv cookies kept; same "$(code $site/) $(code "$site/?token=0") $(code "$site/api/pulse?key=$key")" '403 403 403'; mv kept cookies
    same "$(trlmdb snapshot list a) $(post create-snapshot '{"name":"x"}') $(ls a/.at)" ' 200 x'
    fails 1 'cannot listen' trlmdb web a --port $PORT2; kill $server; wait $server
  )sh");
}

BOOST_AUTO_TEST_CASE(read_only_is_enforced_and_a_stale_preview_restores_nothing) {
  run(with_server + R"sh(
    restore() { post restore "{\"path\":\"f\",\"basis\":\"$basis\"}"; }
    basis=$(api 'restore?path=f' | jq -r .basis); echo three > a/f; same "$(restore) $(<a/f)" '409 three'
    kill $server; wait $server; serve --read-only; basis=$(api 'restore?path=f' | jq -r .basis)
    same "$(restore) $(post create-snapshot '{"name":"x"}') $(<a/f)" '403 403 three'
  )sh");
}

BOOST_AUTO_TEST_CASE(bad_and_oversized_requests_are_refused_and_idle_callers_keep_nobody_out) {
  run(with_server + R"sh(
    noise 9M > large; same "$(post merge @large) $(post merge @large -H 'Transfer-Encoding: chunked')" '413 413'
    same "$(code $site/ -H "X: $(printf '%070000d' 0)") $(post keep '[1]') $(post keep '{"path":"f"}')" '431 400 409'
    for bad in 'folder?path=..' 'folder?at=soon' 'text?path=f&version=x' 'activity?span=x' 'folder?path=%5C'; do same "$(code "$site/api/$bad&key=$key")" 400; done
    for i in {1..200}; do exec {idle}<> /dev/tcp/127.0.0.1/$PORT2; done; same "$(code $site/)" 200
    printf 'GET / HT' >&$idle; head -1 <&$idle | grep 408
  )sh");
}

BOOST_AUTO_TEST_CASE(content_is_a_download_and_a_stalled_one_holds_no_transaction) {
  run(with_server + R"sh(
    { echo '<html>'; noise 30M; } > a/page.html; version=$(ls a/.versions/page.html); content="content?path=page.html&version=$version"
    api $content -D head | cmp a/page.html; grep -c 'octet-stream\|attachment\|sandbox\|nosniff' head | grep -x 4
    api $content --limit-rate 1k -o slow & eventually '[[ -s slow ]]'
    # A purge fails while any transaction is older than it.
    trlmdb purge a/f --yes; kill $server; wait $server
  )sh");
}

BOOST_AUTO_TEST_CASE(hard_content_holds_up_neither_a_diff_nor_a_folder) {
  run(with_server + R"sh(
    for i in 1 2; do noise 300K | od -An -v -tx1 -w1 > a/lines; done; versions=($(ls a/.versions/lines))
    same "$(api "diff?path=lines&older=${versions[0]}&newer=${versions[1]}")" '{}'
    mkdir a/d; trlmdb snapshot create a s; mv a/d a/e; basis=$(api 'restore?path=d&at=s' | jq -r .basis); mv a/e a/elsewhere
    same "$(post restore "{\"path\":\"d\",\"at\":\"s\",\"basis\":\"$basis\"}")" 409
    echo needle > a/tiny; down a; damage a.trlmdb needle; same "$(api 'folder?path=' | jq -r '.rows[-1].state')" damaged
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
