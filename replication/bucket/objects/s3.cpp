#include "replication/bucket/objects/s3.hpp"

#include <curl/curl.h>
#include <fmt/core.h>
#include <openssl/sha.h>

#include <thread>

#include "engine/base/text.hpp"
#include "replication/bucket/objects/s3_replies.hpp"

namespace trlmdb::replication::bucket {
namespace {

using namespace std::chrono_literals;
using SteadyClock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds first_retry_pause = 100ms;
constexpr std::chrono::milliseconds longest_retry_pause = 5s;
constexpr size_t max_idle_handles = 8;
constexpr int max_empty_pages = 10'000;
constexpr long transfer_buffer_size = 512 << 10;

std::string url_escaped(std::string_view text) {
  const std::unique_ptr<char, decltype(&curl_free)> escaped(
      curl_easy_escape(nullptr, text.empty() ? "" : text.data(), static_cast<int>(text.size())), curl_free);
  if (!escaped) throw std::bad_alloc();
  return escaped.get();
}

std::string sha256_in_hex(std::string_view bytes) {
  std::array<char, SHA256_DIGEST_LENGTH> hash{};
  SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(),
         reinterpret_cast<unsigned char*>(hash.data()));
  return to_hex(view(hash));
}

void stop_if_cancelled(const Patience& patience) {
  if (patience.cancelled && patience.cancelled())
    throw Error(EINTR, "the request to the bucket was cancelled");
}

// One attempt, as libcurl's callbacks see it.
struct Exchange {
  std::string_view unsent;
  std::string& received;
  size_t limit;
  const Patience& patience;
  SteadyClock::time_point moved_at = SteadyClock::now();
  curl_off_t moved = 0;

  static size_t on_read(char* out, size_t, size_t size, Exchange* self) {
    const size_t count = self->unsent.copy(out, size);
    self->unsent.remove_prefix(count);
    return count;
  }

  static size_t on_write(const char* bytes, size_t, size_t size, Exchange* self) {
    if (self->received.size() + size > self->limit) return 0;
    self->received.append(bytes, size);
    return size;
  }

  static int on_progress(Exchange* self, curl_off_t, curl_off_t down, curl_off_t, curl_off_t up) {
    if (std::exchange(self->moved, down + up) != down + up) self->moved_at = SteadyClock::now();
    const bool is_stalled = SteadyClock::now() - self->moved_at >= self->patience.stall;
    return is_stalled || (self->patience.cancelled && self->patience.cancelled()) ? 1 : 0;
  }
};

}  // namespace

struct S3::Request {
  const char* method;
  std::string name{};
  std::string query{};  // Sorted, since libcurl 7.88 signs it as it stands.
  std::optional<std::string_view> body{};
  std::optional<ByteRange> range{};
};

struct S3::Reply {
  CURLcode result = CURLE_OK;
  long status = 0;
  std::string body{};
  std::string code{};
  std::time_t time = 0;

  bool is_success() const { return result == CURLE_OK && status / 100 == 2; }
  bool lacks_object() const { return result == CURLE_OK && status == 404 && code == "NoSuchKey"; }
  bool may_pass() const {
    if (result != CURLE_OK)
      return result != CURLE_PEER_FAILED_VERIFICATION && result != CURLE_SSL_CACERT_BADFILE &&
             result != CURLE_WRITE_ERROR;
    return status / 100 == 5 || status == 408 || status == 429 || code == "RequestTimeout" ||
           code == "XAmzContentSHA256Mismatch";
  }
  std::string cause() const;
};

std::string S3::Reply::cause() const {
  if (result == CURLE_ABORTED_BY_CALLBACK) return "timed out";
  if (result == CURLE_WRITE_ERROR) return "the answer is too large";
  if (result == CURLE_PEER_FAILED_VERIFICATION)
    return "the server's certificate is not trusted for this host. See --ca";
  if (result != CURLE_OK) return curl_easy_strerror(result);
  const std::string said = fmt::format("{}{}{}", status, code.empty() ? "" : " ", code);
  if (code == "RequestTimeTooSkewed") {
    const std::time_t ahead = std::time(nullptr) - time;
    return fmt::format("{}: this machine's clock is {} s {} the server's", said, std::abs(ahead),
                       ahead > 0 ? "ahead of" : "behind");
  }
  if (code == "ExpiredToken" || code == "TokenRefreshRequired")
    return said + ": the credentials have expired. Run `trlmdb bucket add` again with new ones";
  if (status == 401 || status == 403) return said + ": the credentials are wrong, or do not allow this";
  if (status / 100 == 3) return said + ": redirects are not followed. Check --endpoint and --region";
  return said;
}

S3::S3(Site site, Credentials credentials) : site_(std::move(site)), credentials_(std::move(credentials)) {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  if (started != CURLE_OK) throw Error(EIO, "libcurl cannot start");
}

std::string S3::url_of(const Request& request) const {
  std::string url = site_.endpoint;
  site_.virtual_host ? url.insert(url.find("//") + 2, site_.bucket + '.') : url.append('/' + site_.bucket);
  return request.name.empty() ? fmt::format("{}/?{}", url, request.query)
                              : fmt::format("{}/{}{}", url, site_.prefix, request.name);
}

S3::Handle S3::take_handle() {
  const std::lock_guard lock(mutex_);
  if (idle_.empty()) idle_.emplace_back(curl_easy_init(), [](void* handle) { curl_easy_cleanup(handle); });
  Handle handle = std::move(idle_.back());
  idle_.pop_back();
  if (!handle) throw std::bad_alloc();
  curl_easy_reset(handle.get());
  return handle;
}

S3::Reply S3::send_once(const Request& request, const Patience& patience) {
  Handle handle = take_handle();
  const auto set = [&](CURLoption option, auto value) { curl_easy_setopt(handle.get(), option, value); };
  std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers(nullptr, curl_slist_free_all);
  const auto add_header = [&](const std::string& line) {
    headers.reset(curl_slist_append(headers.release(), line.c_str()));
  };
  add_header("x-amz-content-sha256: " + sha256_in_hex(request.body.value_or("")));
  if (!credentials_.session_token.empty()) add_header("x-amz-security-token: " + credentials_.session_token);

  Reply reply;
  Exchange exchange{request.body.value_or(""), reply.body, max_object_size, patience};
  set(CURLOPT_URL, url_of(request).c_str());
  set(CURLOPT_CUSTOMREQUEST, request.method);
  set(CURLOPT_HTTPHEADER, headers.get());
  set(CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", site_.region).c_str());
  set(CURLOPT_USERNAME, credentials_.access_key.c_str());
  set(CURLOPT_PASSWORD, credentials_.secret.c_str());
  set(CURLOPT_PROXY, "");
  set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_QUICK_EXIT, 1L);  // A name lookup that hangs is left behind.
  set(CURLOPT_BUFFERSIZE, transfer_buffer_size);
  set(CURLOPT_WRITEFUNCTION, Exchange::on_write);
  set(CURLOPT_WRITEDATA, &exchange);
  set(CURLOPT_XFERINFOFUNCTION, Exchange::on_progress);
  set(CURLOPT_XFERINFODATA, &exchange);
  set(CURLOPT_NOPROGRESS, 0L);
  if (!site_.authorities.empty()) {
    curl_blob authorities{const_cast<char*>(site_.authorities.data()), site_.authorities.size(),
                          CURL_BLOB_NOCOPY};
    set(CURLOPT_CAINFO_BLOB, &authorities);
    set(CURLOPT_CAPATH, nullptr);
  }
  if (const auto& range = request.range) {
    set(CURLOPT_RANGE, fmt::format("{}-{}", range->offset, range->offset + range->size - 1).c_str());
    reply.body.reserve(range->size);
  }
  if (request.body) {
    set(CURLOPT_UPLOAD, 1L);
    set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(request.body->size()));
    set(CURLOPT_UPLOAD_BUFFERSIZE, transfer_buffer_size);
    set(CURLOPT_READFUNCTION, Exchange::on_read);
    set(CURLOPT_READDATA, &exchange);
  }

  reply.result = curl_easy_perform(handle.get());
  curl_easy_getinfo(handle.get(), CURLINFO_RESPONSE_CODE, &reply.status);
  curl_header* date = nullptr;
  const bool is_dated = curl_easy_header(handle.get(), "Date", 0, CURLH_HEADER, -1, &date) == CURLHE_OK;
  reply.time = is_dated ? curl_getdate(date->value, nullptr) : std::time(nullptr);
  if (!reply.is_success()) reply.code = parse_error_code(reply.body);
  bytes_sent_ += request.body.value_or("").size() - exchange.unsent.size();
  bytes_received_ += reply.body.size();
  const std::lock_guard lock(mutex_);
  if (idle_.size() < max_idle_handles) idle_.push_back(std::move(handle));
  return reply;
}

// No object is ever written with two contents that matter, so any request can be repeated.
S3::Reply S3::send(const Request& request, const Patience& patience) {
  const auto start = SteadyClock::now();
  auto pause = first_retry_pause;
  for (int attempt = 1;; attempt++, pause = std::min(2 * pause, longest_retry_pause)) {
    stop_if_cancelled(patience);
    Reply reply = send_once(request, patience);
    const bool is_past_the_end = request.range && reply.status == 416;
    if (reply.is_success() || is_past_the_end ||
        (reply.lacks_object() && !request.body && !request.name.empty()))
      return reply;
    stop_if_cancelled(patience);
    if (!reply.may_pass() || (attempt > 1 && SteadyClock::now() + pause - start > patience.retrying)) {
      throw Error(reply.status == 401 || reply.status == 403 ? EACCES : EHOSTDOWN,
                  fmt::format("{} {}: {}", request.name.empty() ? "listing" : request.method,
                              request.name.empty() ? site_.url() : request.name, reply.cause()));
    }

    const auto resume_at = SteadyClock::now() + pause / 2 + pause * (random_number() % 100) / 200;
    for (; SteadyClock::now() < resume_at; std::this_thread::sleep_for(20ms)) stop_if_cancelled(patience);
  }
}

void S3::put(const std::string& name, std::string_view bytes, const Patience& patience) {
  send({"PUT", name, {}, bytes}, patience);
}

std::optional<std::string> S3::get(const std::string& name, std::optional<ByteRange> range,
                                   const Patience& patience) {
  Reply reply = send({"GET", name, {}, {}, range}, patience);
  if (reply.lacks_object()) return std::nullopt;
  if (!reply.is_success()) return "";
  const bool has_ignored_range = range && reply.status == 200;
  return has_ignored_range ? reply.body.substr(std::min(range->offset, reply.body.size()), range->size)
                           : std::move(reply.body);
}

Page S3::list(const std::string& prefix, const std::string& after, const Patience& patience) {
  const std::string start = after.empty() ? "" : site_.prefix + after;
  const std::string query = fmt::format("list-type=2&prefix={}{}{}", url_escaped(site_.prefix + prefix),
                                        start.empty() ? "" : "&start-after=", url_escaped(start));
  Listing listing;
  try {
    // A page can be empty, where it holds only the marks of deleted objects.
    for (int pages = 0; pages == 0 || (listing.page.has_more && listing.page.objects.empty()); pages++) {
      Decoder::require(pages == 0 || (!listing.continuation.empty() && pages < max_empty_pages),
                       "it does not end");
      const std::string going_on =
          pages == 0 ? "" : "continuation-token=" + url_escaped(listing.continuation) + '&';
      const Reply reply = send({"GET", {}, going_on + query}, patience);
      listing = parse_listing(reply.body, start, reply.time);
    }
    for (Listed& object : listing.page.objects) {
      Decoder::require(object.name.starts_with(site_.prefix + prefix), "it has names from elsewhere");
      object.name.erase(0, site_.prefix.size());
    }
  } catch (const Error& error) {
    if (error.code() != EBADMSG) throw;
    throw Error(EHOSTDOWN, fmt::format("listing {}: {}", site_.url(), error.what()));
  }
  return std::move(listing.page);
}

void S3::remove(const std::string& name, const Patience& patience) {
  send({"DELETE", name}, patience);
}

}  // namespace trlmdb::replication::bucket
