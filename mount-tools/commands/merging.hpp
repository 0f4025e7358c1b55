#pragma once

#include "engine/store/store.hpp"

// The content that settles a conflict. `sides` are its versions, the winner first. Both throw the reason if
// there is none.
namespace trlmdb::tools {

std::string merge_by_lines(const Transaction& txn, const std::vector<Operation>& sides);

// A private folder with the files that a merge tool works on.
class MergeTool {
 public:
  // It copies the versions out, so that no transaction stays open while a person works.
  MergeTool(const Transaction& txn, const std::vector<Operation>& sides, std::string_view own_node);
  ~MergeTool();
  MergeTool(const MergeTool&) = delete;
  MergeTool& operator=(const MergeTool&) = delete;

  std::string run(const std::string& command) const;  // Once for each further side.

  // Leaves the folder behind. Returns the path of the merged file.
  std::string keep();

 private:
  std::string file(std::string_view role, size_t round = 0) const;

  std::string folder_;
  std::string extension_;
  size_t rounds_;
  bool is_kept_ = false;
};

}  // namespace trlmdb::tools
