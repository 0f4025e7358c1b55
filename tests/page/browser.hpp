#pragma once

#include <boost/json/value.hpp>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

// Headless Chromium, driven over WebDriver, in a network namespace that has only loopback.
// A failure ends the test. With TRLMDB_SCREENSHOTS=FOLDER, shoot() leaves pictures there.
class Browser : public Sandbox {
 public:
  Browser();
  ~Browser();
  Browser(const Browser&) = delete;
  Browser& operator=(const Browser&) = delete;

  void serve(std::string_view arguments);  // Runs `trlmdb web`, and opens the address that it prints.
  void open(std::string_view address);     // As in "#/files".
  void back();
  void resize(int width, bool is_dark);

  // These wait for what they need.
  void expect(std::string_view text);
  void expect_no(std::string_view text);
  void expect_that(std::string_view expression);  // In JavaScript.
  void click(std::string_view label);             // The first link or button whose text begins so.
  void type(std::string_view selector, std::string_view keys);
  void drag(std::string_view selector, int pixels_from_middle);

  void press(std::string_view key);
  boost::json::value evaluate(std::string_view expression);
  void shoot(std::string_view name);

  static constexpr std::string_view tab = "\ue004";
  static constexpr std::string_view enter = "\ue007";
  static constexpr std::string_view home = "\ue011";
  static constexpr std::string_view select_all = "\ue009a\ue000";

 private:
  boost::json::value command(const char* method, const std::string& path,
                             const boost::json::value& body = {});
  boost::json::value await_value(const std::string& expression);

  std::string session_;
  std::string origin_;
};

boost::test_tools::assertion_result has_browser(boost::unit_test::test_unit_id id);

}  // namespace trlmdb::test
