#include "mount-tools/daemon/status_report.hpp"

#include <fmt/core.h>

#include <filesystem>

#include "engine/base/text.hpp"

namespace trlmdb::tools {
namespace {

struct Metric {
  std::string_view field;
  std::string_view name;
  std::string_view help;
};

constexpr std::array<Metric, 12> store_metrics{{
    {"size", "size_bytes", "Size of the data file."},
    {"files", "files", "Live files."},
    {"folders", "folders", "Live folders."},
    {"versions", "versions", "Versions of files, deletes included."},
    {"live_bytes", "live_bytes", "Content of the live files."},
    {"history_bytes", "history_bytes", "Content of all other versions."},
    {"deduplication_saved_bytes", "deduplication_saved_bytes",
     "Content that shares chunks with other content."},
    {"compression_saved_bytes", "compression_saved_bytes", "What compression saves of the distinct chunks."},
    {"conflicts", "conflicts", "Files with unresolved concurrent writes."},
    {"snapshots", "snapshots", "Named snapshots."},
    {"set_aside", "set_aside", "Files of writes that could not be committed."},
    {"cursor", "operations_total", "Operations that have ever arrived."},
}};

constexpr std::array<Metric, 6> peer_metrics{{
    {"connected", "peer_connected", "Whether the peer is connected."},
    {"behind", "peer_behind", "Operations that the peer is not known to hold."},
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

}  // namespace

json::array peers_as_json(const std::vector<replication::PeerStatus>& peers) {
  json::array list;
  for (const replication::PeerStatus& peer : peers) {
    const json::value skew =
        peer.clock_skew_ms ? json::value(static_cast<double>(*peer.clock_skew_ms) / 1000) : json::value();
    list.push_back(json::object{{"name", printable(peer.name)},
                                {"connected", peer.connected},
                                {"behind", peer.behind},
                                {"clock_skew_seconds", skew},
                                {"last_error", text_or_null(peer.last_error)},
                                {"address", text_or_null(peer.address)},
                                {"fingerprint", text_or_null(peer.fingerprint)},
                                {"protocol", peer.original ? "original" : "trlmdb"},
                                {"unsent", peer.unsent},
                                {"bytes_sent", peer.bytes_sent},
                                {"bytes_received", peer.bytes_received}});
  }
  return list;
}

json::object status_as_json(const Store& store, json::array peers) {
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
      {"compression_saved_bytes", saturating_difference(ledger.chunk_bytes, ledger.stored_chunk_bytes)},
      {"conflicts", txn.row_count(Table::conflicts)},
      {"snapshots", txn.row_count(Table::snapshots)},
      {"set_aside", store.set_aside().names().size()}};
  status["peers"] = std::move(peers);
  return status;
}

std::string peer_as_text(const json::object& peer) {
  std::string line =
      fmt::format("{}: {}", text(peer, "name"), peer.at("connected").as_bool() ? "connected" : "down");
  line += count(peer, "behind") == 0 ? ", up to date" : fmt::format(", {} behind", count(peer, "behind"));
  if (peer.at("address").is_string()) line += fmt::format(", at {}", text(peer, "address"));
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
  add("live", fmt::format("{} in {} files and {} folders", size(status, "live_bytes"), count(status, "files"),
                          count(status, "folders")));
  add("history", fmt::format("{} in {} further versions", size(status, "history_bytes"),
                             saturating_difference(count(status, "versions"), count(status, "files"))));
  add("saved",
      fmt::format("{} by deduplication, {} by compression", size(status, "deduplication_saved_bytes"),
                  size(status, "compression_saved_bytes")));
  add("snapshots", std::to_string(count(status, "snapshots")));
  add("conflicts", std::to_string(count(status, "conflicts")));
  if (count(status, "set_aside") > 0)
    add("set aside", "some writes could not be committed; `trlmdb check` names them");
  for (const json::value& peer : status.at("peers").as_array()) add("peer", peer_as_text(peer.as_object()));
  return lines;
}

std::string status_as_metrics(const json::object& status) {
  std::string lines;
  for (const Metric& metric : store_metrics) {
    lines += heading(metric) + fmt::format("trlmdb_{} {}\n", metric.name, sample(status.at(metric.field)));
  }
  for (const Metric& metric : peer_metrics) {
    lines += heading(metric);
    for (const json::value& peer : status.at("peers").as_array()) {
      if (peer.at(metric.field).is_null()) continue;
      lines += fmt::format("trlmdb_{}{{peer=\"{}\"}} {}\n", metric.name,
                           label(text(peer.as_object(), "name")), sample(peer.at(metric.field)));
    }
  }
  return lines;
}

}  // namespace trlmdb::tools
