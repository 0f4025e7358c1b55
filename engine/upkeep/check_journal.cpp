#include "engine/base/text.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb {

void check_journal(Store& store, const ProblemVisitor& visit) {
  if (!while_there_is_room([&] { is_sound([&] { store.catch_up(); }); })) {
    visit({Problem::In::content, "the journal holds writes that do not fit. Make room, or prune"});
  }
  for (const std::string& name : store.set_aside().names()) {
    const std::string where = "set aside in " + printable(store.side_files().path(name));
    store.set_aside().read(name, [&](const std::vector<journal::Frame>& frames) {
      for (const journal::Frame& frame : frames) {
        std::vector<Change> changes;
        if (!is_sound([&] { changes = journal::Payload::decode(frame.payload).changes; }))
          visit({Problem::In::content, "a malformed write is " + where});
        for (const Change& change : changes) visit({Problem::In::content, "it is " + where, change.op});
      }
    });
  }
}

std::vector<std::string> repair_journal(Store& store) {
  std::vector<std::string> rejected = store.retry_set_aside();
  for (std::string& name : rejected) name = store.set_aside().reject(name);
  return rejected;
}

}  // namespace trlmdb
