#pragma once

#include <bitset>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace trlmdb {

inline constexpr size_t max_pattern_size = 1024;

// One line of a gitignore file at the root of the store. Matching costs at most the size of the pattern
// times that of the path.
class Pattern {
 public:
  // Throws EINVAL with the reason, also for a line that git would accept and never match.
  explicit Pattern(std::string_view text);

  bool is_exception() const { return is_exception_; }

  // Runs of bytes that every matching path holds.
  const std::vector<std::string>& literals() const { return literals_; }

  // `names` lead to a file. Visits the index of each at which the pattern matches the path so far.
  void for_each_match(std::span<const std::string_view> names,
                      const std::function<void(size_t)>& visit) const;

 private:
  struct Token {
    std::bitset<256> bytes{};
    bool is_star = false;
  };
  struct Segment {
    std::vector<Token> tokens{};

    bool spans_folders() const;
    bool matches(std::string_view name) const;
  };

  void parse_segments(std::string_view text);

  std::vector<Segment> segments_;
  std::vector<std::string> literals_;
  bool is_exception_ = false;
  bool folders_only_ = false;
};

// Patterns in order, as in one gitignore file: the last that matches decides, and whatever is in a matching
// folder matches.
class PatternList {
 public:
  void add(Pattern pattern);
  bool matches(std::string_view file) const;

 private:
  static constexpr size_t gram_size = 4;
  static constexpr size_t bucket_count = 8192;

  std::vector<uint32_t> candidates_for(std::string_view file) const;

  std::vector<Pattern> patterns_;
  // Each pattern is filed under a few of its literal bytes, so that a path meets only those that may match.
  std::vector<std::vector<uint32_t>> buckets_;
  std::bitset<gram_size + 1> gram_sizes_;
  std::vector<uint32_t> unfiled_;
};

}  // namespace trlmdb
