// Made-up histories of prose, for measuring what they cost to keep.
#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <random>

#include "tests/bench/bench.hpp"

namespace trlmdb::bench {
namespace {

namespace fs = std::filesystem;

// Words of a made-up language, common and rare as in a real one, so that the text compresses alike.
class Prose {
 public:
  Prose() : vocabulary_(4000) {
    for (std::string& word : vocabulary_) {
      for (size_t syllables = 1 + below(3); syllables > 0; syllables--)
        (word += "tnshrdlcmwfgpb"[below(14)]) += "eaoiu"[below(5)];
    }
  }

  size_t below(size_t limit) { return random_() % limit; }
  size_t mostly_low(size_t limit) { return below(1 + below(1 + below(limit))); }

  std::string text(size_t size) {
    std::string words;
    while (words.size() < size)
      (words += vocabulary_[mostly_low(vocabulary_.size())]) += below(12) == 0 ? '\n' : ' ';
    return words;
  }

  void edit(std::string& page, size_t removed, size_t added) {
    page.replace(below(page.size() + 1), removed, text(added));
  }
  uint64_t seed() { return random_(); }

 private:
  std::mt19937_64 random_{1};  // Every run makes the same history.
  Words vocabulary_;
};

void save(const fs::path& path, const std::string& content) {
  fs::create_directories(path.parent_path());
  require(static_cast<bool>(std::ofstream(path) << content << std::flush), path.native());
}

// Pages that grow by small edits, a few of them often, with a picture now and then.
void revise(Prose& prose, const fs::path& top, std::map<fs::path, std::string>& pages) {
  const auto any_page = [&] {
    return std::next(pages.begin(), static_cast<ptrdiff_t>(prose.mostly_low(pages.size())));
  };
  const auto new_name = [&](const char* type) {
    return top / fmt::format("part{}/{:x}.{}", prose.below(8), prose.seed(), type);
  };
  if (prose.below(16) == 0) save(new_name("png"), pattern(prose.seed(), 4000 + prose.mostly_low(600'000)));
  if (pages.empty() || prose.below(8) == 0)
    pages.emplace(new_name("rst"), prose.text(500 + prose.mostly_low(50'000)));
  if (const auto page = any_page(); prose.below(30) == 0 && fs::exists(page->first)) {
    const fs::path name = page->first.native() + "~renamed";
    fs::rename(page->first, name);
    pages.emplace(name, pages.extract(page).mapped());
  }
  for (size_t count = 1 + prose.mostly_low(12); count > 0; count--) {
    auto& [name, page] = *any_page();
    for (size_t edits = 1 + prose.mostly_low(8); edits > 0; edits--)
      prose.edit(page, prose.mostly_low(400), prose.mostly_low(700));
    save(name, page);
  }
}

}  // namespace

void history(const Words& words) {
  const fs::path top = words.at(0);
  Prose prose;
  std::string note = prose.text(14'000);
  std::map<fs::path, std::string> pages;
  for (uint64_t step = number(words.at(2)); step > 0; step--) {
    if (words.at(1) == "autosaves") {
      prose.edit(note, note.size() > 14'000 ? 40 : 0, 20);
      save(top / "note.md", note);
    } else {
      revise(prose, top, pages);
    }
    require(std::system(words.at(3).c_str()) == 0, words.at(3));
  }
}

void slowest_read(const Words& words) {
  std::vector<double> times;
  for (const auto& version : fs::directory_iterator(words.at(0))) {
    const auto read = [&] {
      require(std::ifstream(version.path()).ignore(1 << 20).gcount() > 0, version.path().native());
    };
    times.push_back(1000 * seconds_for(read));
  }
  std::ranges::sort(times);
  emit("median_read_of_a_version_ms", times.at(times.size() / 2));
  emit("slowest_read_of_a_version_ms", times.back());
}

}  // namespace trlmdb::bench
