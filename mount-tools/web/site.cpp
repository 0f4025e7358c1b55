#include "mount-tools/web/site.hpp"

#include <fmt/core.h>
#include <sodium.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <ranges>

#include "engine/base/text.hpp"

namespace trlmdb::tools::web {
namespace {

constexpr std::string_view api_prefix = "/api/";

const std::map<std::string_view, std::string_view> page_files{
#include "page_files.inc"
};

const std::map<std::string_view, std::string_view> media_types{
    {"css", "text/css"}, {"html", "text/html"}, {"js", "text/javascript"}, {"svg", "image/svg+xml"}};

const std::map<std::string_view, json::object (*)(const Call&)> questions{{"activity", activity},
                                                                          {"cluster", cluster},
                                                                          {"conflict", conflict},
                                                                          {"conflicts", conflicts},
                                                                          {"diff", diff},
                                                                          {"folder", folder},
                                                                          {"history", file_history},
                                                                          {"pulse", pulse},
                                                                          {"restore", restore_preview},
                                                                          {"search", search},
                                                                          {"space", space},
                                                                          {"step", step},
                                                                          {"text", text}};

const std::map<std::string_view, json::object (*)(const Call&)> changes{{"keep", keep},
                                                                        {"merge", merge},
                                                                        {"restore", restore},
                                                                        {"create-snapshot", create_snapshot},
                                                                        {"delete-snapshot", delete_snapshot}};

std::string new_secret() {
  return to_hex(random_bytes(16));
}

bool is_secret(std::string_view given, std::string_view secret) {
  return given.size() == secret.size() && sodium_memcmp(given.data(), secret.data(), secret.size()) == 0;
}

// A response's own headers stay.
HttpResponse guarded(HttpResponse response) {
  response.headers.insert({
      {"Content-Security-Policy",
       "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
       "base-uri 'none'; "
       "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"},
      {"Cache-Control", "no-store"},
      {"Cross-Origin-Opener-Policy", "same-origin"},
      {"Cross-Origin-Resource-Policy", "same-origin"},
      {"Referrer-Policy", "same-origin"},
      {"X-Content-Type-Options", "nosniff"},
  });
  return response;
}

unsigned status_for(int code) {
  switch (code) {
    case EINVAL:
    case EPERM:
    case ENAMETOOLONG: return 400;
    case EROFS: return 403;
    case ENOENT:
    case ENODATA: return 404;
    case EEXIST:
    case ESTALE: return 409;
    default: return 500;
  }
}

std::map<std::string, std::string> fields_in_body(const std::string& body) {
  boost::system::error_code error;
  const json::value parsed = json::parse(body, error);
  const auto is_text = [](const auto& field) { return field.value().is_string(); };
  if (!parsed.is_object() || !std::ranges::all_of(parsed.as_object(), is_text))
    throw Error(EINVAL, "the body must be a JSON object of strings");
  std::map<std::string, std::string> fields;
  for (const auto& field : parsed.as_object()) fields.emplace(field.key(), field.value().as_string());
  return fields;
}

}  // namespace

Site::Site(const Served& served, uint16_t port)
    : served_(served),
      port_(std::to_string(port)),
      token_(new_secret()),
      cookie_(fmt::format("trlmdb-{}={}", port, new_secret())),
      key_(new_secret()) {}

std::string Site::address() const {
  return fmt::format("http://127.0.0.1:{}/?token={}", port_, token_);
}

HttpResponse Site::failure(unsigned status, std::string_view reason) {
  return guarded({status, {{"Content-Type", "text/plain; charset=utf-8"}}, std::string(reason) + '\n'});
}

// Another site's name may resolve to loopback, and its pages may send requests here.
std::optional<HttpResponse> Site::screen_source(const HttpRequest& request) {
  const std::string host = request.header("host").value_or("");
  const std::string port = port_ == "80" ? "" : ':' + port_;
  if (host != "127.0.0.1" + port && host != "localhost" + port)
    return failure(403, fmt::format("this page answers only at 127.0.0.1{0} and localhost{0}", port));
  const auto origin = request.header("origin");
  const std::string site = request.header("sec-fetch-site").value_or("none");
  const bool is_foreign = request.path() != "/" && site != "none" && site != "same-origin";
  if (is_foreign || (origin ? *origin != "http://" + host : request.method != "GET"))
    return failure(403, "requests from other pages are refused");
  return std::nullopt;
}

bool Site::has_cookie(const HttpRequest& request) const {
  std::string cookies = request.header("cookie").value_or("");
  std::erase(cookies, ' ');
  return std::ranges::any_of(std::views::split(cookies, ';'), [&](const auto& cookie) {
    return is_secret({cookie.begin(), cookie.end()}, cookie_);
  });
}

std::optional<HttpResponse> Site::screen(const HttpRequest& request) {
  if (request.method != "GET" && request.method != "POST")
    return failure(405, "only GET and POST are served");
  if (auto refusal = screen_source(request)) return refusal;
  std::map<std::string, std::string> query = request.query();
  if (request.method == "GET" && request.path() == "/" && is_secret(query["token"], token_))
    return guarded(
        {303,
         {{"Location", "/#key=" + key_}, {"Set-Cookie", cookie_ + "; Path=/; HttpOnly; SameSite=Strict"}}});
  if (!has_cookie(request) || (request.path().starts_with(api_prefix) && !is_secret(query["key"], key_)))
    return failure(403, "open the address that `trlmdb web` printed when it last started");
  if (request.method == "POST" && served_.is_read_only) return failure(403, "this page is read-only");
  return std::nullopt;
}

HttpResponse Site::call_api(const HttpRequest& request) {
  const std::string_view name = request.path().substr(api_prefix.size());
  const bool is_change = request.method == "POST";
  const Call call{served_, is_change ? fields_in_body(request.body) : request.query()};
  if (name == "content" && !is_change) return content(call);
  const auto& handlers = is_change ? changes : questions;
  const auto handler = handlers.find(name);
  if (handler == handlers.end())
    return changes.contains(name) ? failure(405, "changes need POST")
                                  : failure(404, "there is no such request");
  const json::object result = handler->second(call);
  if (is_change) served_.target.refresh_mount();
  return {200, {{"Content-Type", "application/json"}}, json::serialize(result)};
}

HttpResponse Site::answer(const HttpRequest& request) {
  if (request.path().starts_with(api_prefix)) {
    try {
      return guarded(call_api(request));
    } catch (const Error& error) {
      const std::string advice = error.code() == EBADMSG ? ". Run `trlmdb check --repair`" : "";
      return failure(status_for(error.code()), error.what() + advice);
    }
  }
  const auto file = page_files.find(request.path() == "/" ? "/index.html" : request.path());
  if (file == page_files.end() || request.method != "GET") return failure(404, "there is no such page");
  const std::string type(media_types.at(file->first.substr(file->first.rfind('.') + 1)));
  return guarded({200, {{"Content-Type", type + "; charset=utf-8"}}, std::string(file->second)});
}

}  // namespace trlmdb::tools::web
