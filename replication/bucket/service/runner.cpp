#include "replication/bucket/service/runner.hpp"

#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/index/directives.hpp"

namespace trlmdb::replication::bucket {
namespace {

using namespace std::chrono_literals;

// Requests cost money, so writes that come together go up together.
constexpr Uptime quiet_before_upload = 250ms;
constexpr Uptime longest_gathering = 3s;
constexpr Uptime least_between_uploads = 2s;

constexpr Uptime hurried_interval = 1s;
constexpr Uptime audit_interval = 1h;
constexpr int audit_steps_when_asked = 6;

}  // namespace

Runner::Runner(std::shared_ptr<Link> link, std::chrono::milliseconds poll_interval,
               std::optional<uint64_t> cache_size)
    : link_(std::move(link)),
      store_(link_->context.store),
      poll_interval_(poll_interval),
      cache_size_(cache_size),
      watcher_(store_),
      role_(store_.locks().try_exclusive(Locks::Role::bucket)),
      has_role_(role_.has_value()),
      syncer_(link_->context, link_->cache),
      thread_([this] { run(); }) {}

Runner::~Runner() {
  link_->is_closing = true;
  watcher_.interrupt();
  thread_.join();
}

void Runner::run() {
  while (!link_->is_closing) {
    try {
      if (!role_) has_role_ = (role_ = store_.locks().try_exclusive(Locks::Role::bucket)).has_value();
      if (role_) step();
      role_ ? sleep() : void(watcher_.await_beyond({UINT64_MAX}, 100ms));
    } catch (const std::exception& error) {
      log(Severity::error, std::string("bucket: ") + error.what());
      std::this_thread::sleep_for(hurried_interval);
    }
  }
}

void Runner::sleep() {
  std::optional<Uptime> first_change;
  Uptime upload_at = Uptime::max();
  while (!link_->is_closing && requests_ == report_.answered) {
    const Uptime due =
        std::min({next_turn_, upload_at, waiters_ > 0 ? last_turn_ + hurried_interval : Uptime::max()});
    if (uptime() >= due) return;
    const auto before = std::pair(seen_, seen_directives_);
    const auto has_new_directives = [&] {
      return (seen_directives_ = directives::sum(store_.read())) != before.second;
    };
    seen_ = watcher_.await_beyond(report_.has_failed ? Position{UINT64_MAX} : seen_, due - uptime(),
                                  has_new_directives);
    if (before == std::pair(seen_, seen_directives_) || report_.has_failed) continue;
    if (!first_change) first_change = uptime();
    upload_at = std::max(last_upload_ + least_between_uploads,
                         std::min(*first_change + longest_gathering, uptime() + quiet_before_upload));
  }
}

// An idle poll is a listing, and at most one request of the audit.
void Runner::look(bool is_asked) {
  if (is_asked) syncer_.hurry();
  syncer_.poll();
  next_poll_ = uptime() + poll_interval_;
  const std::string trouble = syncer_.trouble();
  bool may_restart = is_asked || uptime() >= next_audit_;
  for (int left = is_asked ? audit_steps_when_asked : 1; left > 0; left--) {
    if (syncer_.audit()) continue;
    if (!std::exchange(may_restart, false)) break;
    syncer_.restart_audit();
    next_audit_ = uptime() + audit_interval;
  }
  if (syncer_.trouble() != trouble) syncer_.poll();
}

void Runner::turn(bool is_asked, Report& report) {
  link_->cache.set_limit(cache_size_);
  if (is_asked || waiters_ > 0 || uptime() >= next_poll_) look(is_asked);
  report.is_reached = true;
  seen_ = store_.read().ledger().last_position;
  seen_directives_ = directives::sum(store_.read());
  if (is_urgent_.exchange(false)) syncer_.stop_waiting_for_others();
  const bool is_due = !syncer_.has_uploaded(seen_);
  const Syncer::Rest rest = is_due ? syncer_.upload() : Syncer::Rest::at_log_end;
  if (is_due) last_upload_ = uptime();
  if (rest == Syncer::Rest::left_to_another) next_poll_ = std::min(next_poll_, uptime() + hurried_interval);
  if (syncer_.has_uploaded(seen_)) report.uploaded = seen_;
  report.is_filled = syncer_.tend();
  next_turn_ = rest == Syncer::Rest::cut_short || !report.is_filled ? Uptime{} : next_poll_;
  report.trouble = syncer_.trouble();
  report.incoming = syncer_.incoming();
}

void Runner::step() {
  Report report{.answered = requests_, .last_seen = report_.last_seen};
  try {
    turn(last_thorough_request_ > report_.answered, report);
    backoff_ = {};
  } catch (const std::exception& failure) {
    const auto* const error = dynamic_cast<const Error*>(&failure);
    const int code = error != nullptr ? error->code() : EIO;
    report.is_reached = code != EHOSTDOWN && code != EACCES;
    report.has_failed = code != ENODATA;  // Pruning has overtaken a transfer.
    report.trouble = report.has_failed ? failure.what() : "";
    backoff_ = std::clamp(2 * backoff_, std::min(poll_interval_, hurried_interval), 4 * poll_interval_);
    next_turn_ = next_poll_ = uptime() + backoff_;
  }
  last_turn_ = uptime();
  if (report.is_reached) report.last_seen = store_.stamps().now();
  if (!link_->is_closing) publish(report);
}

void Runner::publish(const Report& report) {
  if (report.trouble.empty() != report_.trouble.empty()) {
    log(report.trouble.empty() ? Severity::info : Severity::warning,
        fmt::format("bucket {}: {}", link_->settings.site.url(),
                    report.trouble.empty() ? "it works again" : report.trouble));
  }
  const std::lock_guard lock(mutex_);
  report_ = report;
  reported_.notify_all();
}

void Runner::add_live_status(PeerStatus& bucket) {
  const std::lock_guard lock(mutex_);
  bucket.bytes_sent = link_->objects.bytes_sent();
  bucket.bytes_received = link_->objects.bytes_received();
  // The first turn may take hours.
  bucket.connected = report_.is_reached || (!report_.has_failed && bucket.bytes_received > 0);
  bucket.is_compared = bucket.is_compared && report_.is_filled && report_.trouble.empty();
  bucket.incoming = report_.incoming;
  bucket.last_seen = report_.last_seen;
  bucket.last_error = report_.trouble;
}

bool Runner::await(Goal goal, const Cancelled& give_up) {
  const Position end = store_.read().ledger().last_position;
  std::unique_lock lock(mutex_);
  if (goal == Goal::uploaded && (report_.has_failed || !has_role_)) return false;
  const uint64_t request = requests_ + 1;
  goal == Goal::uploaded ? void(is_urgent_ = true) : void(last_thorough_request_ = request);
  requests_ = request;
  waiters_++;
  watcher_.interrupt();
  const auto is_reached = [&] {
    return report_.answered >= request && report_.uploaded >= end &&
           (goal != Goal::in_step || (report_.trouble.empty() && report_.is_filled));
  };
  while (!is_reached() && !(goal == Goal::uploaded && report_.has_failed) && !give_up())
    reported_.wait_for(lock, 20ms);
  waiters_--;
  return is_reached();
}

}  // namespace trlmdb::replication::bucket
