#include "tests/replication/memory_bucket.hpp"

namespace trlmdb::test {

void MemoryBucket::put(const std::string& name, std::string_view bytes,
                       const bucket::Patience& /*patience*/) {
  around_requests();
  objects[name] = bytes;
  around_requests();
}

std::optional<std::string> MemoryBucket::get(const std::string& name, std::optional<bucket::ByteRange> range,
                                             const bucket::Patience& /*patience*/) {
  around_requests();
  std::optional<std::string> found;
  if (const auto object = objects.find(name); object != objects.end()) {
    const std::string& bytes = object->second;
    found = range ? bytes.substr(std::min(range->offset, bytes.size()), range->size) : bytes;
  }
  around_requests();
  return found;
}

bucket::Page MemoryBucket::list(const std::string& prefix, const std::string& after,
                                const bucket::Patience& /*patience*/) {
  around_requests();
  bucket::Page page;
  for (auto object = objects.upper_bound(std::max(prefix, after));
       object != objects.end() && object->first.starts_with(prefix) && !page.has_more; ++object) {
    page.has_more = page.objects.size() == page_size;
    if (!page.has_more) page.objects.push_back({object->first, object->second.size(), age});
  }
  around_requests();
  return page;
}

void MemoryBucket::remove(const std::string& name, const bucket::Patience& /*patience*/) {
  around_requests();
  objects.erase(name);
  around_requests();
}

}  // namespace trlmdb::test
