#pragma once

#include "engine/model/moment.hpp"
#include "mount-tools/actions/forms.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/web/http.hpp"

// What the page asks of the server. It is private to one release; page/types.js has the answers' fields.
// Each answer is whole, and its transaction over, before any of it is sent.
namespace trlmdb::tools::web {

inline constexpr size_t page_length = 200;

struct Served {
  const Target& target;
  Store& store;
  bool is_read_only;
};

// One request's fields. Names in them are in the form of printable(). Bad ones throw EINVAL.
struct Call : Served {
  std::map<std::string, std::string> fields;

  std::string field(const std::string& name) const;  // Empty if it was not given.
  std::string bytes(const std::string& name) const;
  Path path(const std::string& name = "path") const;
  std::optional<Stamp> stamp(const std::string& name) const;
  Moment moment(const Transaction& txn) const;  // From `at`, or from `cursor`. The present without either.
};

// api_tree.cpp
json::object folder(const Call& call);
json::object search(const Call& call);

// api_time.cpp
json::object activity(const Call& call);
json::object step(const Call& call);
json::object restore_preview(const Call& call);
json::object restore(const Call& call);
json::object create_snapshot(const Call& call);
json::object delete_snapshot(const Call& call);

// api_versions.cpp
// The version that a field names. It may be from when the file had another name.
Operation version_in(const Transaction& txn, const Call& call, const std::string& field);
json::object file_history(const Call& call);
json::object text(const Call& call);
json::object diff(const Call& call);
HttpResponse content(const Call& call);

// api_conflicts.cpp
json::object conflicts(const Call& call);
json::object conflict(const Call& call);
json::object keep(const Call& call);
json::object merge(const Call& call);

// api.cpp
json::object pulse(const Call& call);
json::object cluster(const Call& call);
json::object space(const Call& call);

}  // namespace trlmdb::tools::web
