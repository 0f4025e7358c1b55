#include <fmt/core.h>

#include "tests/page/browser.hpp"

namespace trlmdb::test {
namespace {

const std::string with_a_conflict = R"sh(
    two_nodes; printf 'title\r\nshared\r\nend\r\n' > a/note; trlmdb wait a; down b
    printf 'title\r\nfrom b\r\nend\r\n' | trlmdb put b.trlmdb '' note; printf 'title\r\nfrom a\r\nend\r\n' > a/note
    up b; trlmdb wait b
  )sh";

}  // namespace

BOOST_FIXTURE_TEST_SUITE(browsing_test, Browser, *boost::unit_test::precondition(has_browser))

BOOST_AUTO_TEST_CASE(an_rm_r_is_undone_and_so_is_that) {
  run("up a; mkdir -p a/work/deep; echo one > a/work/f; echo two > a/work/deep/g; cp -r a/work copy; rm -r "
      "a/work");
  serve("a");
  click("Restore…");
  expect("comes back\twork/deep/g");
  click("Restore: 4 changes");
  expect("Restored work: 4 changes");
  run("diff -r copy a/work");
  click("Undo…");
  expect("is deleted\twork/f");
  click("Restore: 4 changes");
  expect("Restored work");
  run("[[ ! -e a/work ]]");
}

BOOST_AUTO_TEST_CASE(the_past_is_reached_by_slider_steps_and_snapshots_and_back_works) {
  run("up a; echo old > a/f; sleep 1.1; rm a/f; echo new > a/g");
  serve("a");
  click("‹ Earlier");
  expect("fgone since");
  click("f");
  expect("old");
  back();
  expect("fgone since");
  drag("input[type=range]", -300);
  expect("Nothing was here then");
  back();
  expect("fgone since");
  click("Snapshots");
  type("#snapshot-name", "then" + std::string(enter));
  click("then");
  run("echo newer > a/g; echo x > a/h");
  click("Restore to this time…");
  click("Restore: 2 changes");
  expect("Restored all files");
  run("same \"$(ls a) $(<a/g)\" 'g new'");
}

BOOST_AUTO_TEST_CASE(a_merge_is_saved_only_over_the_sides_that_were_shown) {
  run(with_a_conflict);
  serve("a");
  click("Conflicts");
  click("note");
  for (const char* text : {"from a", "from b", "Common ancestor", "shared"}) expect(text);
  expect_that("document.querySelector('textarea').value.includes('<<<<<<< a\\nfrom a\\n=======')");
  type("textarea", std::string(select_all) + "title\nboth\nend\n");
  run("echo later >> b/note; trlmdb wait b");
  expect("The file has changed since you began");
  click("Save the merge");
  expect("note has changed meanwhile, so nothing was saved");
  run("grep later a/note");
  click("I have looked");
  expect_no("since you began");
  click("Save the merge");
  expect("There are no conflicts");
  run(R"sh(trlmdb wait a; printf 'title\r\nboth\r\nend\r\n' | cmp b/note; same "$(trlmdb conflicts b)" '')sh");
}

BOOST_AUTO_TEST_CASE(the_side_that_lost_can_be_kept_by_keyboard_alone) {
  run(with_a_conflict);
  serve("a");
  const auto go_to = [&](std::string_view condition) {
    expect_that(fmt::format("[...document.querySelectorAll('a, button')].some((one) => {})", condition));
    for (int presses = 0; evaluate(fmt::format("((one) => {})(document.activeElement)", condition)) != true;
         presses++) {
      BOOST_REQUIRE(presses < 40);
      press(tab);
    }
    press(enter);
  };
  go_to("one.matches('a') && one.textContent == 'note'");
  go_to("one.textContent == 'Settle the conflict'");
  go_to("one.textContent == 'Keep this one' && one.parentNode.textContent.includes('other side')");
  expect("Settled note");
  run("trlmdb wait a; grep 'from b' b/note a/note");
  press("/");
  press("z");
  expect("No such name");
}

BOOST_AUTO_TEST_CASE(a_remote_write_and_a_peer_going_down_show_by_themselves) {
  run("two_nodes");
  serve("a");
  expect("This folder is empty");
  run("echo hello > b/arrival");
  click("arrival");
  expect("hello");
  run("echo again > b/arrival");
  expect("again");
  click("Diff");
  expect_that(
      "document.querySelector('.removed')?.textContent == 'hello' && "
      "document.querySelector('.added').textContent == 'again'");
  click("Cluster");
  expect("up to date");
  run("down b; echo x > a/f");
  expect("behind");
  run("kill $(<web.pid)");
  expect("The server does not answer");
}

BOOST_AUTO_TEST_CASE(markup_and_stray_bytes_stay_text) {
  run(R"sh(
    up a; script='<script>window.name="ran"</script><img src=x onerror=window.name="ran">'
    echo "$script" > 'a/<img src=x onerror=window.name=1>&#?%.html'; mkdir a/$'d\xff\n'; printf 'caf\xe9 \\ \n' > a/$'d\xff\n/back\\slash'
    echo '<svg xmlns="http://www.w3.org/2000/svg" width="70" height="70"><script>window.name="ran"</script></svg>' > a/picture.svg
  )sh");
  serve("a");
  click("<img src=x onerror=window.name=1>&#?%.html");
  expect(R"(<script>window.name="ran"</script>)");
  back();
  click(R"(d\xff\x0a/)");
  click(R"(back\\slash)");
  expect(R"(caf\xe9 \\)");
  open("#/file?path=picture.svg");
  expect_that("document.querySelector('main img')?.naturalWidth == 70");
  click("Download");
  run("eventually 'cmp Downloads/picture.svg a/picture.svg'");
  BOOST_TEST(evaluate("window.name + location.pathname").as_string() == "/");
}

BOOST_AUTO_TEST_CASE(long_folders_and_histories_come_in_pages) {
  run("up a; mkdir a/t; touch a/t/{100..349}; for i in {1..60}; do echo save-$i > a/f; done");
  serve("a --read-only");
  click("t/");
  expect_that("document.querySelectorAll('tbody tr').length == 200");
  click("Next page");
  expect_that("document.querySelectorAll('tbody tr').length == 50");
  open("#/file?path=f");
  click("Next page");
  expect_that("document.querySelectorAll('.lanes li').length == 10");
  expect_no("Restore");
  type("#search", "34");
  expect("t/234");
}

BOOST_AUTO_TEST_CASE(every_view_fits_a_desk_and_a_phone) {
  run(R"sh(
    up desk; up laptop; up server; pair desk laptop; pair desk server; mkdir -p desk/{config,notes/old,photos}
    save() { printf '%s\n' '# Trip' '' "${@:2}" > $1/notes/$name; trlmdb wait $1 --peer $([[ $1 == desk ]] && echo laptop || echo desk) --timeout ${patience:-30s} || true; }
    part() { down laptop; STORE=laptop.trlmdb up laptop config=none.conf; } ; meet() { down laptop; up laptop; trlmdb wait laptop; trlmdb wait desk; }
    : > none.conf; trlmdb rule add desk merge '*.md'; name=draft.md
    save desk 'Leave on Friday.' '' '- tickets' '- hotel'; save laptop 'Leave on Friday.' '' '- tickets' '- hotel' '- maps'
    mv desk/notes/{draft,trip}.md; name=trip.md; trlmdb wait desk; part; patience=1ms
    save laptop 'Leave on Friday.' '' '- tickets' '- hotel' '- maps' '- adapter'; save desk 'Leave on Saturday.' '' '- tickets' '- hotel' '- maps'
    echo 'Welcome' > desk/config/motd; meet; patience=30s
    save server 'Leave on Saturday at nine.' '' '- tickets (booked)' '- hotel' '- maps' '- adapter'; trlmdb wait desk
    part; echo 'Welcome back' > desk/config/motd; echo 'Maintenance at noon' > laptop/config/motd; meet
    for i in 1 2 3; do noise 300K > desk/photos/raw.bin; done; seq 9 > desk/notes/old/list; rm -r desk/notes/old
    trlmdb snapshot create desk before-upgrade; down server; echo x > desk/notes/todo.txt; ls desk/notes/.versions/trip.md > versions
  )sh");
  serve("desk");
  const std::string compared = run("printf 'version=%s&other=%s' $(tail -1 versions) $(head -1 versions)");
  const std::vector<std::array<std::string, 3>> views{{"files", "path=notes", "todo.txt"},
                                                      {"file", "path=notes/trip.md&" + compared, "(booked)"},
                                                      {"search", "q=o", "config/motd"},
                                                      {"restore", "path=notes/old", "comes back"},
                                                      {"snapshots", "", "before-upgrade"},
                                                      {"conflicts", "", "two places"},
                                                      {"conflict", "path=config/motd", "Or edit a merge"},
                                                      {"cluster", "", "behind"},
                                                      {"space", "", "History here"}};
  for (const int width : {1280, 360}) {
    resize(width, width < 1000);
    for (const auto& [view, fields, text] : views) {
      open(fmt::format("#/{}?{}", view, fields));
      expect(text);
      BOOST_TEST(evaluate("document.documentElement.scrollWidth").to_number<int>() <= width, view);
      shoot(fmt::format("{}-{}", view, width));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_preview_says_when_it_changes_and_what_cannot_be_undone) {
  run("up a; mkdir a/w; echo 1 > a/w/f; trlmdb snapshot create a s; echo 2 > a/w/f; trlmdb rule add a "
      "no-history '*.db'");
  serve("a");
  open("#/restore?path=w&at=s");
  expect("Restore: 1 change");
  run("echo precious > a/w/app.db");
  expect("1 file here keeps no history");
  expect_that("document.querySelector('main .primary').disabled");
  click("I have looked");
  expect_no("has changed meanwhile");
  evaluate(
      "[0, 60].map((ms) => setTimeout((button) => button.click(), ms, document.querySelector('main "
      ".primary')))");
  expect("Restored w: 2 changes");
  click("w/");
  expect("Undo…");
}

BOOST_AUTO_TEST_CASE(a_version_from_before_a_rename_comes_back_under_the_present_name) {
  run("up a; echo v1 > a/log; ls a/.versions/log > first; mv a/log a/log.1; echo v2 >> a/log.1; echo other > "
      "a/log");
  serve("a");
  open("#/file?path=log.1&version=" + run("printf %s $(<first)"));
  click("Restore this version…");
  click("Restore: 1 change");
  expect("Restored log.1");
  run("same \"$(<a/log.1) $(<a/log)\" 'v1 other'; trlmdb check a");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
