#include "tests/page/browser.hpp"

#include <curl/curl.h>
#include <fmt/core.h>
#include <sched.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

namespace trlmdb::test {
namespace {

namespace json = boost::json;

constexpr std::string_view driver_port = "9515";

std::string literal(std::string_view text) {
  return json::serialize(json::value(text));
}

std::string id_of(const json::value& element) {
  return std::string(element.as_object().begin()->value().as_string());
}

std::string element_at(std::string_view selector) {
  return fmt::format("document.querySelector({})", literal(selector));
}

size_t append_reply(const char* bytes, size_t /*one*/, size_t size, std::string* reply) {
  reply->append(bytes, size);
  return size;
}

}  // namespace

boost::test_tools::assertion_result has_browser(boost::unit_test::test_unit_id id) {
  return is_root(id) &&
         skip_unless(file_exists("/usr/bin/chromedriver"), "the packages chromium and chromium-driver", id);
}

Browser::Browser() {
  BOOST_REQUIRE(::unshare(CLONE_NEWNET) == 0);
  run(fmt::format(R"sh(
    ip link set lo up; chromedriver --port={0} &> driver.out &
    eventually '[[ $(ss -Hltn sport = {0}) ]]'
  )sh",
                  driver_port));
  // Chromium's sandbox does not start as root.
  const json::array flags{"--headless",
                          "--no-sandbox",
                          "--disable-gpu",
                          "--disable-quic",
                          "--no-first-run",
                          "--disable-sync",
                          "--disable-background-networking",
                          "--disable-component-update",
                          "--no-proxy-server",
                          "--user-data-dir=" + at("profile")};
  const json::object wanted{{"goog:chromeOptions", json::object{{"args", flags}}},
                            {"unhandledPromptBehavior", "accept"}};
  const json::value session =
      command("POST", "", json::object{{"capabilities", json::object{{"alwaysMatch", wanted}}}});
  session_ = '/' + std::string(session.at("sessionId").as_string());
  resize(1280, false);
}

Browser::~Browser() {
  try {
    command("DELETE", "");
  } catch (...) {
    BOOST_ERROR("the browser did not end");
  }
}

json::value Browser::command(const char* method, const std::string& path, const json::value& body) {
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> curl(curl_easy_init(), curl_easy_cleanup);
  const std::string request = json::serialize(body);
  std::string reply;
  curl_easy_setopt(curl.get(), CURLOPT_URL,
                   fmt::format("http://127.0.0.1:{}/session{}{}", driver_port, session_, path).c_str());
  curl_easy_setopt(curl.get(), CURLOPT_PROXY, "");
  curl_easy_setopt(curl.get(), CURLOPT_TIMEOUT, 120L);
  curl_easy_setopt(curl.get(), CURLOPT_CUSTOMREQUEST, method);
  if (!body.is_null()) curl_easy_setopt(curl.get(), CURLOPT_POSTFIELDS, request.c_str());
  curl_easy_setopt(curl.get(), CURLOPT_WRITEFUNCTION, append_reply);
  curl_easy_setopt(curl.get(), CURLOPT_WRITEDATA, &reply);
  BOOST_REQUIRE(curl_easy_perform(curl.get()) == CURLE_OK);
  json::value answer = json::parse(reply).at("value");
  BOOST_REQUIRE_MESSAGE(!answer.is_object() || !answer.as_object().contains("error"),
                        request << ": " << reply.substr(0, 500));
  return answer;
}

json::value Browser::evaluate(std::string_view expression) {
  return command("POST", "/execute/sync",
                 {{"script", fmt::format("return {}", expression)}, {"args", json::array()}});
}

json::value Browser::await_value(const std::string& expression) {
  json::value found;
  if (!eventually([&] { return !(found = evaluate(fmt::format("({}) || null", expression))).is_null(); }))
    BOOST_FAIL("never true: " << expression << "\nThe page says:\n"
                              << evaluate("document.body.innerText").as_string().subview(0, 2000));
  return found;
}

void Browser::serve(std::string_view arguments) {
  const std::string address = run(fmt::format(R"sh(
    trlmdb web {} > address 2> web.log & echo $! > web.pid
    eventually '[[ -s address ]]'; printf %s "$(<address)"
  )sh",
                                              arguments));
  origin_ = address.substr(0, address.find('?'));
  command("POST", "/url", json::object{{"url", address}});
}

void Browser::open(std::string_view address) {
  command("POST", "/url", json::object{{"url", origin_ + std::string(address)}});
}

void Browser::back() {
  command("POST", "/back", json::object());
}

void Browser::resize(int width, bool is_dark) {
  const auto emulate = [&](const char* name, const json::object& settings) {
    command("POST", "/goog/cdp/execute", {{"cmd", name}, {"params", settings}});
  };
  emulate("Emulation.setDeviceMetricsOverride",
          {{"width", width}, {"height", 760}, {"deviceScaleFactor", 1}, {"mobile", false}});
  const json::object scheme{{"name", "prefers-color-scheme"}, {"value", is_dark ? "dark" : "light"}};
  emulate("Emulation.setEmulatedMedia", {{"features", json::array(1, scheme)}});
}

void Browser::expect_that(std::string_view expression) {
  BOOST_TEST(!await_value(std::string(expression)).is_null());
}

void Browser::expect(std::string_view text) {
  expect_that(fmt::format("document.body.innerText.includes({})", literal(text)));
}

void Browser::expect_no(std::string_view text) {
  expect_that(fmt::format("!document.body.innerText.includes({})", literal(text)));
}

void Browser::click(std::string_view label) {
  await_value("!document.body.matches('.working')");
  const json::value element =
      await_value(fmt::format("[...document.querySelectorAll('a, button:enabled, label')].find((one) => "
                              "one.textContent.startsWith({}))",
                              literal(label)));
  command("POST", "/element/" + id_of(element) + "/click", json::object());
}

void Browser::type(std::string_view selector, std::string_view keys) {
  await_value("!document.body.matches('.working')");
  command("POST", "/element/" + id_of(await_value(element_at(selector))) + "/value",
          json::object{{"text", keys}});
}

void Browser::press(std::string_view key) {
  await_value("!document.body.matches('.working')");
  const json::array steps{json::object{{"type", "keyDown"}, {"value", key}},
                          json::object{{"type", "keyUp"}, {"value", key}}};
  const json::object keyboard{{"type", "key"}, {"id", "keys"}, {"actions", steps}};
  command("POST", "/actions", json::object{{"actions", json::array(1, keyboard)}});
}

void Browser::drag(std::string_view selector, int pixels_from_middle) {
  const json::value element = await_value(element_at(selector));
  const auto move_to = [&](int x) {
    return json::object{{"type", "pointerMove"}, {"origin", element}, {"x", x}, {"y", 0}, {"duration", 100}};
  };
  const json::array steps{move_to(0), json::object{{"type", "pointerDown"}, {"button", 0}},
                          move_to(pixels_from_middle / 2), move_to(pixels_from_middle),
                          json::object{{"type", "pointerUp"}, {"button", 0}}};
  const json::object mouse{{"type", "pointer"}, {"id", "mouse"}, {"actions", steps}};
  command("POST", "/actions", json::object{{"actions", json::array(1, mouse)}});
}

void Browser::shoot(std::string_view name) {
  const char* const folder = std::getenv("TRLMDB_SCREENSHOTS");
  if (folder == nullptr) return;
  write_file(at("picture"), command("GET", "/screenshot").as_string());
  run(fmt::format("base64 -d picture > '{}/{}.png'", folder, name));
}

}  // namespace trlmdb::test
