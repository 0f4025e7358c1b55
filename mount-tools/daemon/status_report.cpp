#include "mount-tools/daemon/status_report.hpp"

#include <fmt/core.h>

#include <filesystem>

#include "engine/base/text.hpp"
#include "engine/index/purged.hpp"
#include "engine/upkeep/purge.hpp"
#include "mount-tools/system/utc_time.hpp"

namespace trlmdb::tools {
namespace {

struct Metric {
  std::string_view field;
  std::string_view name;
  std::string_view help;
};

constexpr std::array<Metric, 13> store_metrics{{
    {"size", "size_bytes", "Size of the data file."},
    {"files", "files", "Live files."},
    {"folders", "folders", "Live folders."},
    {"versions", "versions", "Versions of files, deletes included."},
    {"live_bytes", "live_bytes", "Content of the live files."},
    {"history_bytes", "history_bytes", "Content of all other versions."},
    {"deduplication_saved_bytes", "deduplication_saved_bytes",
     "Content that shares chunks with other content."},
    {"compression_saved_bytes", "compression_saved_bytes", "What compression saves of the distinct chunks."},
    {"absent_bytes", "absent_bytes", "Distinct chunks that are in the bucket and not on this node."},
    {"conflicts", "conflicts", "Files with unresolved concurrent writes."},
    {"snapshots", "snapshots", "Named snapshots."},
    {"set_aside", "set_aside", "Files of writes that could not be committed."},
    {"cursor", "operations_total", "Operations that have ever arrived."},
}};

constexpr Metric pending_purges{"pending_purges", "pending_purges",
                                "Orders to purge that this node has not obeyed."};

constexpr std::array<Metric, 8> peer_metrics{{
    {"connected", "peer_connected", "Whether the peer is connected."},
    {"behind", "peer_behind", "Operations that the peer is not known to hold."},
    {"incoming", "peer_incoming", "Operations of the peer's that this node is not known to hold."},
    {"differs", "peer_differs", "Whether the live trees differ though nothing is left to send."},
    {"unsent", "peer_unsent", "Versions that the original trlmdb cannot hold."},
    {"clock_skew_seconds", "peer_clock_skew_seconds", "How far the peer's clock is ahead."},
    {"bytes_sent", "peer_sent_bytes_total", "Sent to the peer, before encryption."},
    {"bytes_received", "peer_received_bytes_total", "Received from the peer, after decryption."},
}};

uint64_t saturating_difference(uint64_t from, uint64_t amount) {
  return from - std::min(from, amount);
}

json::value text_or_null(const std::string& text) {
  return text.empty() ? json::value() : json::value(text);
}

uint64_t count(const json::object& object, std::string_view field) {
  return object.at(field).to_number<uint64_t>();
}
std::string size(const json::object& object, std::string_view field) {
  return format_size(count(object, field));
}
std::string_view text(const json::object& object, std::string_view field) {
  return object.at(field).as_string();
}

std::string heading(const Metric& metric) {
  return fmt::format("# HELP trlmdb_{0} {1}\n# TYPE trlmdb_{0} {2}\n", metric.name, metric.help,
                     metric.name.ends_with("_total") ? "counter" : "gauge");
}

std::string sample(const json::value& value) {
  if (value.is_bool()) return value.as_bool() ? "1" : "0";
  return value.is_double() ? fmt::format("{}", value.as_double())
                           : std::to_string(value.to_number<int64_t>());
}

std::string label(std::string_view name) {
  std::string escaped;
  for (const char letter : name) escaped.append(letter == '\\' ? "\\" : "") += letter;
  return escaped;
}

// A daemon of release 1 leaves out the fields that came later.
json::value later_field(const json::object& object, std::string_view field,
                        const json::value& otherwise = {}) {
  const json::value* const value = object.if_contains(field);
  return value != nullptr ? *value : otherwise;
}

std::string_view role_name(bool read_only) {
  return read_only ? "read-only" : "read-write";
}

json::object peer_as_json(const replication::PeerStatus& peer) {
  const json::value skew =
      peer.clock_skew_ms ? json::value(static_cast<double>(*peer.clock_skew_ms) / 1000) : json::value();
  return {{"name", printable(peer.name)},
          {"connected", peer.connected},
          {"behind", peer.behind},
          {"incoming", peer.incoming},
          {"up_to_date", peer.behind == 0 && peer.incoming == 0 && peer.is_compared && !peer.differs},
          {"differs", peer.differs},
          {"clock_skew_seconds", skew},
          {"last_error", text_or_null(peer.last_error)},
          {"address", text_or_null(peer.address)},
          {"fingerprint", text_or_null(peer.fingerprint)},
          {"protocol", peer.bucket     ? "bucket"
                       : peer.original ? "original"
                                       : "trlmdb"},
          {"unsent", peer.unsent},
          {"bytes_sent", peer.bytes_sent},
          {"bytes_received", peer.bytes_received},
          {"role", role_name(peer.read_only)},
          {"paired", peer.paired},
          {"last_seen", text_or_null(peer.last_seen ? utc_time(*peer.last_seen) : "")},
          {"copy", text_or_null(peer.copy ? to_hex(view(big_endian(*peer.copy))).substr(0, 8) : "")}};
}

// Of a member that is neither paired nor connected, nothing is known but how things last stood.
std::string progress_as_text(const json::object& peer) {
  const bool is_connected = peer.at("connected").as_bool();
  if (!is_connected && later_field(peer, "paired") == false) return "not connected";
  std::string line = is_connected ? "connected" : "down";
  const auto incoming = later_field(peer, "incoming", 0).to_number<uint64_t>();
  if (count(peer, "behind") > 0) line += fmt::format(", {} behind", count(peer, "behind"));
  if (incoming > 0) line += fmt::format(", {} incoming", incoming);
  if (later_field(peer, "differs") == true) return line + ", DIFFERS";
  if (count(peer, "behind") > 0 || incoming > 0) return line;
  if (later_field(peer, "up_to_date") != false) return line + ", up to date";
  return is_connected && !peer.at("last_error").is_string() ? line + ", comparing" : line;
}

std::string cluster_as_text(const json::object& cluster) {
  std::string line = fmt::format("{} members, {} of the others connected", count(cluster, "members"),
                                 count(cluster, "connected"));
  return text(cluster, "role") == role_name(true) ? line + "; this node is read-only" : line;
}

}  // namespace

json::object cluster_as_json(const replication::ClusterStatus& status) {
  json::array peers;
  json::array others;
  std::set<std::string> names;
  std::set<std::string> connected;
  for (const replication::PeerStatus& peer : status.peers) {
    (peer.paired ? peers : others).push_back(peer_as_json(peer));
    if (peer.bucket) continue;
    names.insert(peer.name);
    if (peer.connected) connected.insert(peer.name);
  }
  json::array addresses;
  for (const replication::Address& address : status.addresses) addresses.emplace_back(address.text());
  return {
      {"peers", std::move(peers)},
      {"members", std::move(others)},
      {"cluster", json::object{{"members", names.size() + 1},
                               {"connected", connected.size()},
                               {"role", role_name(status.read_only)},
                               {"fingerprint", text_or_null(status.fingerprint)},
                               {"addresses", std::move(addresses)},
                               {"problems", json::array(status.problems.begin(), status.problems.end())}}}};
}

json::array members_in(const json::object& cluster) {
  json::array members = cluster.at("peers").as_array();
  const json::value others = later_field(cluster, "members", json::array());
  members.insert(members.end(), others.as_array().begin(), others.as_array().end());
  return members;
}

bool is_bucket(const json::value& peer) {
  return peer.at("protocol") == "bucket";
}

json::array problems_in(const json::object& cluster) {
  const json::value summary = later_field(cluster, "cluster");
  return summary.is_object() ? summary.at("problems").as_array() : json::array();
}

json::object status_as_json(const Store& store, const json::object& cluster) {
  const Transaction txn = store.read();
  const Ledger& ledger = txn.ledger();
  json::object status{
      {"store", printable(store.current_location().path)},
      {"node", printable(store.node_name(txn))},
      {"format", store.environment().format()},
      {"cursor", ledger.last_position.number},
      {"size", std::filesystem::file_size(store.current_location().data_file())},
      {"used_bytes", txn.used_size()},
      {"files", ledger.live_files},
      {"folders", ledger.live_folders},
      {"versions", ledger.versions},
      {"live_bytes", ledger.live_bytes},
      {"history_bytes", saturating_difference(ledger.version_bytes, ledger.live_bytes)},
      {"deduplication_saved_bytes", saturating_difference(ledger.bytes_in_blocks, ledger.chunk_bytes)},
      {"compression_saved_bytes",
       saturating_difference(ledger.chunk_bytes, ledger.stored_chunk_bytes + ledger.absent_bytes)},
      {"absent_bytes", ledger.absent_bytes},
      {"conflicts", txn.row_count(Table::conflicts)},
      {"snapshots", txn.row_count(Table::snapshots)},
      {"local_files", txn.row_count(Table::locals)},
      {"set_aside", store.set_aside().names().size()}};
  json::array orders;
  for (const purge::Pending& pending : purge::pending(txn)) {
    const PurgeOrder& order = pending.order;
    orders.push_back(json::object{{"path", order.top.is_root() ? "." : printable(order.top.text())},
                                  {"node", printable(order.node)},
                                  {"time", utc_time(order.time)}});
  }
  status["pending_purges"] = std::move(orders);
  status["purging"] = purged::unfinished(txn) != 0;
  status["peers"] = cluster.at("peers");
  status["cluster"] = later_field(cluster, "cluster");
  return status;
}

std::string peer_as_text(const json::object& peer) {
  std::string line(text(peer, "name"));
  if (later_field(peer, "copy").is_string()) line += fmt::format(" (copy {})", text(peer, "copy"));
  line += ": " + progress_as_text(peer);
  if (later_field(peer, "paired") == false) line += ", not paired";
  if (later_field(peer, "role") == json::value(role_name(true))) line += ", read-only";
  if (!peer.at("connected").as_bool() && later_field(peer, "last_seen").is_string()) {
    line +=
        fmt::format(", last seen {}Z", text(peer, "last_seen").substr(0, sizeof "2026-01-01T00:00:00" - 1));
  }
  if (peer.at("address").is_string()) line += fmt::format(", at {}", text(peer, "address"));
  if (text(peer, "protocol") != "bucket")
    line += peer.at("fingerprint").is_string() ? ", TLS" : ", plaintext";
  if (text(peer, "protocol") == "original") {
    line += fmt::format(", original protocol, {} not sent", count(peer, "unsent"));
  }
  if (const auto& skew = peer.at("clock_skew_seconds"); skew.is_number()) {
    line += fmt::format(", clock skew {:+.1f} s", skew.to_number<double>());
  }
  if (peer.at("last_error").is_string()) line += fmt::format("; last error: {}", text(peer, "last_error"));
  return line;
}

std::string status_as_text(const json::object& status) {
  std::string lines;
  const auto add = [&](std::string_view name, std::string_view value) {
    lines += fmt::format("{:<10} {}\n", name, value);
  };
  add("store", text(status, "store"));
  add("node", text(status, "node"));
  add("size", fmt::format("{} on disk, {} of it in use", size(status, "size"), size(status, "used_bytes")));
  add("live",
      fmt::format("{} in {} and {}", size(status, "live_bytes"), plural(count(status, "files"), "file"),
                  plural(count(status, "folders"), "folder")));
  const uint64_t past =
      saturating_difference(count(status, "versions") + count(status, "local_files"), count(status, "files"));
  add("history", fmt::format("{} in {}", size(status, "history_bytes"), plural(past, "further version")));
  if (count(status, "local_files") > 0)
    add("local", fmt::format("{} of the files, on this node alone", count(status, "local_files")));
  add("saved",
      fmt::format("{} by deduplication, {} by compression", size(status, "deduplication_saved_bytes"),
                  size(status, "compression_saved_bytes")));
  if (count(status, "absent_bytes") > 0)
    add("absent", size(status, "absent_bytes") + " is only in the bucket, and is fetched when read");
  add("snapshots", std::to_string(count(status, "snapshots")));
  add("conflicts", std::to_string(count(status, "conflicts")));
  if (count(status, "set_aside") > 0)
    add("set aside", "some writes could not be committed; `trlmdb check` names them");
  if (status.at("purging").as_bool())
    add("purge", "not finished; `trlmdb purge STORE --pending` goes on with it");
  for (const json::value& order : status.at("pending_purges").as_array()) {
    add("purge", fmt::format("{}, ordered by {}; `trlmdb purge STORE --pending` carries it out",
                             text(order.as_object(), "path"), text(order.as_object(), "node")));
  }
  if (const json::value& cluster = status.at("cluster");
      cluster.is_object() && count(cluster.as_object(), "members") > 1) {
    add("cluster", cluster_as_text(cluster.as_object()));
  }
  for (const json::value& problem : problems_in(status)) add("problem", problem.as_string());
  for (const json::value& peer : status.at("peers").as_array())
    add(is_bucket(peer) ? "bucket" : "peer", peer_as_text(peer.as_object()));
  return lines;
}

std::string status_as_metrics(const json::object& status) {
  std::string lines;
  for (const Metric& metric : store_metrics) {
    lines += heading(metric) + fmt::format("trlmdb_{} {}\n", metric.name, sample(status.at(metric.field)));
  }
  lines += heading(pending_purges) + fmt::format("trlmdb_{} {}\n", pending_purges.name,
                                                 status.at(pending_purges.field).as_array().size());
  for (const Metric& metric : peer_metrics) {
    lines += heading(metric);
    for (const json::value& peer : status.at("peers").as_array()) {
      if (later_field(peer.as_object(), metric.field).is_null()) continue;
      const json::value copy = later_field(peer.as_object(), "copy");
      lines +=
          fmt::format("trlmdb_{}{{peer=\"{}\"{}}} {}\n", metric.name, label(text(peer.as_object(), "name")),
                      copy.is_null() ? "" : fmt::format(",copy=\"{}\"", text(peer.as_object(), "copy")),
                      sample(peer.at(metric.field)));
    }
  }
  return lines;
}

}  // namespace trlmdb::tools
