#include "engine/storage/page_slack.hpp"

#include <array>
#include <cstring>

#include "engine/base/error.hpp"

namespace trlmdb::page_slack {
namespace {

// These four are as in LMDB's data format 1, in the machine's byte order.
struct PageHeader {
  enum Flag : uint16_t { branch = 1, leaf = 2, overflow = 4 };
  size_t number;
  uint16_t unused;
  uint16_t flags;
  uint16_t lower;  // The slack lies between these two. In an overflow page they are its length in pages.
  uint16_t upper;
};

struct NodeHeader {
  enum Flag : uint16_t { in_overflow = 1, is_table = 2 };
  uint32_t size;  // Of its value. In a branch, this and the flags are a page's number.
  uint16_t flags;
  uint16_t key_size;
};

struct TableRecord {
  uint64_t flags_and_depth;
  std::array<size_t, 4> counts;
  size_t root;
};

struct MetaPage {
  PageHeader header;
  uint64_t magic_and_version;
  std::array<size_t, 2> map;
  TableRecord free_list;
  TableRecord tables;
  size_t last_page;
  size_t commit;
};

constexpr size_t no_page = SIZE_MAX;
constexpr unsigned deepest_page = 64;

void require_layout(bool holds) {
  if (!holds) throw Error(EBADMSG, "a page of the data file is damaged. Unmount, and run `trlmdb compact`");
}

template <class Record>
Record record_at(std::string_view page, size_t offset) {
  require_layout(offset + sizeof(Record) <= page.size());
  Record record{};
  std::memcpy(&record, page.data() + offset, sizeof record);
  return record;
}

struct Walk {
  void visit_overflow(uint64_t number, uint64_t value_size) const {
    const std::string start = data.read_at(number * page_size, sizeof(PageHeader));
    const auto header = record_at<PageHeader>(start, 0);
    const uint64_t size = record_at<uint32_t>(start, offsetof(PageHeader, lower)) * page_size;
    const uint64_t used = sizeof header + value_size;
    require_layout(header.number == number && header.flags == PageHeader::overflow && used <= size);
    visit(number * page_size + used, size - used);
  }

  void visit_tree(uint64_t number, unsigned depth) const {
    if (number == no_page) return;
    const std::string page = data.read_at(number * page_size, page_size);
    const auto header = record_at<PageHeader>(page, 0);
    require_layout(header.number == number && depth < deepest_page && header.lower > sizeof header &&
                   header.lower <= header.upper && header.upper <= page_size &&
                   (header.flags == PageHeader::branch || header.flags == PageHeader::leaf));
    for (size_t slot = sizeof header; slot < header.lower; slot += sizeof(uint16_t)) {
      const size_t offset = record_at<uint16_t>(page, slot);
      require_layout(offset >= header.upper);
      const auto node = record_at<NodeHeader>(page, offset);
      const size_t value = offset + sizeof node + node.key_size;
      if (header.flags == PageHeader::branch) {
        visit_tree(node.size | (sizeof(size_t) > 4 ? uint64_t{node.flags} << 32 : 0), depth + 1);
      } else if ((node.flags & NodeHeader::in_overflow) != 0) {
        visit_overflow(record_at<size_t>(page, value), node.size);
      } else if ((node.flags & NodeHeader::is_table) != 0) {
        visit_tree(record_at<TableRecord>(page, value).root, depth + 1);
      }
    }
    visit(number * page_size + header.lower, uint64_t{header.upper} - header.lower);
  }

  const File& data;
  uint64_t page_size;
  const Visitor& visit;
};

}  // namespace

Roots roots_of(const File& data, uint64_t page_size, uint64_t commit) {
  const auto meta = record_at<MetaPage>(data.read_at(commit % 2 * page_size, page_size), 0);
  require_layout(meta.commit == commit);
  return {meta.free_list.root, meta.tables.root};
}

void for_each(const File& data, uint64_t page_size, const Roots& roots, const Visitor& visit) {
  for (const uint64_t root : {roots.free_list, roots.tables})
    Walk{data, page_size, visit}.visit_tree(root, 0);
}

}  // namespace trlmdb::page_slack
