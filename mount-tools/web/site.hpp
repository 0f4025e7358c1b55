#pragma once

#include "mount-tools/web/api.hpp"

namespace trlmdb::tools::web {

// Decides who may ask, and sends each request to the page's files or to the API. See docs/page.md.
class Site : public HttpSite {
 public:
  Site(const Served& served, uint16_t port);

  std::string address() const;  // With the token.

  std::optional<HttpResponse> screen(const HttpRequest& request) override;
  HttpResponse answer(const HttpRequest& request) override;
  HttpResponse failure(unsigned status, std::string_view reason) override;

 private:
  std::optional<HttpResponse> screen_source(const HttpRequest& request);
  bool has_cookie(const HttpRequest& request) const;
  HttpResponse call_api(const HttpRequest& request);

  const Served served_;
  const std::string port_;
  const std::string token_;
  const std::string cookie_;  // With its name.
  // Browsers send a cookie to every port of a host, and so to other users' servers. They keep this for one
  // port.
  const std::string key_;
};

}  // namespace trlmdb::tools::web
