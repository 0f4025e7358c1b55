#include "engine/model/pattern.hpp"

#include <algorithm>
#include <locale>
#include <map>
#include <optional>
#include <utility>

#include "engine/base/error.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/printable.hpp"

namespace trlmdb {
namespace {

using ByteSet = std::bitset<256>;

[[noreturn]] void refuse_pattern(const std::string& reason) {
  throw Error(EINVAL, "bad pattern: " + reason);
}

bool skip(std::string_view& text, char letter) {
  if (!text.starts_with(letter)) return false;
  text.remove_prefix(1);
  return true;
}

uint8_t take_escaped(std::string_view& text) {
  if (skip(text, '\\') && text.empty()) refuse_pattern("it ends in a backslash");
  const auto byte = static_cast<uint8_t>(text.front());
  text.remove_prefix(1);
  return byte;
}

ByteSet named_class(std::string_view name) {
  using Type = std::ctype_base;
  static const std::map<std::string_view, Type::mask> masks{
      {"alnum", Type::alnum}, {"alpha", Type::alpha}, {"blank", Type::blank}, {"cntrl", Type::cntrl},
      {"digit", Type::digit}, {"graph", Type::graph}, {"lower", Type::lower}, {"print", Type::print},
      {"punct", Type::punct}, {"space", Type::space}, {"upper", Type::upper}, {"xdigit", Type::xdigit}};
  const auto mask = masks.find(name);
  if (mask == masks.end()) refuse_pattern("[:" + printable(name) + ":] is no class of characters");
  ByteSet bytes;
  for (size_t byte = 0; byte < 128; byte++)
    bytes[byte] = (std::ctype<char>::classic_table()[byte] & mask->second) != 0;
  if (name == "space") bytes.reset('\v').reset('\f');  // As git has it.
  return bytes;
}

// From after the opening bracket.
ByteSet take_brackets(std::string_view& text) {
  const bool is_negated = skip(text, '!') || skip(text, '^');
  ByteSet bytes;
  size_t previous = 0;  // Zero where no range can begin.
  do {
    if (text.empty()) refuse_pattern("a [ is never closed. Write \\[ for the character");
    const size_t end = text.find(']');
    if (previous != 0 && text.size() > 1 && text[1] != ']' && skip(text, '-')) {
      for (const size_t last = take_escaped(text); previous <= last; previous++) bytes.set(previous);
      previous = 0;
    } else if (text.starts_with("[:") && end != std::string_view::npos && end > 2 && text[end - 1] == ':') {
      bytes |= named_class(text.substr(2, end - 3));
      text.remove_prefix(end + 1);
      previous = 0;
    } else {
      bytes.set(previous = take_escaped(text));
    }
  } while (!skip(text, ']'));
  return is_negated ? ~bytes : bytes;
}

std::string_view without_trailing_spaces(std::string_view text) {
  size_t end = 0;
  for (size_t at = 0; at < text.size(); at++) {
    if (text[at] == ' ') continue;
    if (text[at] == '\\') at++;
    end = at + 1;
  }
  return text.substr(0, end);
}

std::vector<std::string_view> names_in(std::string_view path) {
  std::vector<std::string_view> names;
  for (size_t start = 0, end = 0; end != std::string_view::npos; start = end + 1) {
    end = path.find('/', start);
    names.push_back(path.substr(start, end - start));
  }
  return names;
}

}  // namespace

Pattern::Pattern(std::string_view text) {
  if (text.size() > max_pattern_size) refuse_pattern("it is longer than 1,024 bytes");
  if (text.find_first_of({"\n\r\0", 3}) != std::string_view::npos)
    refuse_pattern("it holds a line end or a NUL");
  if (text.starts_with('#')) refuse_pattern("it is a comment. Write \\# for the character");
  text = without_trailing_spaces(text);
  is_exception_ = skip(text, '!');
  folders_only_ = text.ends_with('/');
  if (folders_only_) text.remove_suffix(1);
  const bool is_anchored = text.find('/') != std::string_view::npos;
  skip(text, '/');
  if (text.empty()) refuse_pattern("it names nothing. Write * for every file");

  const Token star{.is_star = true};
  if (!is_anchored) segments_.push_back({{star, star}});
  parse_segments(text);
  // At the end, ** needs at least one name.
  if (segments_.back().spans_folders()) segments_.push_back({{star}});
}

void Pattern::parse_segments(std::string_view text) {
  Segment segment;
  std::string literal;
  const auto end_literal = [&] {
    if (!literal.empty()) literals_.push_back(std::exchange(literal, {}));
  };
  const auto end_segment = [&] {
    if (segment.tokens.size() == literal.size() && (literal.empty() || literal == "." || literal == ".."))
      refuse_pattern("no path holds //, . or .. as a name. Write /NAME for a name at the root");
    end_literal();
    segments_.push_back(std::exchange(segment, {}));
  };
  while (!text.empty()) {
    std::optional<Token> wildcard;
    if (skip(text, '*')) {
      wildcard = {.is_star = true};
    } else if (skip(text, '?')) {
      wildcard = {~ByteSet()};
    } else if (skip(text, '[')) {
      wildcard = {take_brackets(text)};
    }
    if (wildcard) {
      end_literal();
      segment.tokens.push_back(*wildcard);
    } else if (const uint8_t byte = take_escaped(text); byte == '/') {
      end_segment();
    } else {
      literal += static_cast<char>(byte);
      segment.tokens.push_back({ByteSet().set(byte)});
    }
  }
  end_segment();
}

bool Pattern::Segment::spans_folders() const {
  return tokens.size() > 1 && std::ranges::all_of(tokens, &Token::is_star);
}

// After a mismatch only the latest star takes one more byte: it can make up for any choice of the others.
bool Pattern::Segment::matches(std::string_view name) const {
  size_t token = 0;
  size_t after_star = 0;
  size_t star_reach = 0;
  for (size_t at = 0; at < name.size();) {
    if (token < tokens.size() && tokens[token].is_star) {
      after_star = ++token;
      star_reach = at;
    } else if (token < tokens.size() && tokens[token].bytes[static_cast<uint8_t>(name[at])]) {
      token++;
      at++;
    } else if (after_star != 0) {
      token = after_star;
      at = ++star_reach;
    } else {
      return false;
    }
  }
  return std::ranges::all_of(std::span(tokens).subspan(token), &Token::is_star);
}

void Pattern::for_each_match(std::span<const std::string_view> names,
                             const std::function<void(size_t)>& visit) const {
  // Whether that many segments can match the names so far.
  std::string reached(segments_.size() + 1, 0);
  reached[0] = 1;
  for (size_t depth = 0; depth < names.size() - (folders_only_ ? 1 : 0); depth++) {
    for (size_t index = 0; index < segments_.size(); index++) {
      if (reached[index] != 0 && segments_[index].spans_folders()) reached[index + 1] = 1;
    }
    reached.back() = 0;
    for (size_t index = segments_.size(); index-- > 0;) {
      if (reached[index] == 0 || segments_[index].spans_folders()) continue;
      reached[index] = 0;
      if (segments_[index].matches(names[depth])) reached[index + 1] = 1;
    }
    if (reached.back() != 0) visit(depth);
  }
}

void PatternList::add(Pattern pattern) {
  buckets_.resize(bucket_count);
  std::vector<uint32_t>* best = &unfiled_;
  size_t best_size = 0;
  for (const std::string_view literal : pattern.literals()) {
    const size_t size = std::min(literal.size(), gram_size);
    for (size_t at = 0; at + size <= literal.size(); at++) {
      auto& bucket = buckets_[checksum(literal.substr(at, size)) % bucket_count];
      if (best_size != 0 && std::pair(bucket.size(), best_size) >= std::pair(best->size(), size)) continue;
      best = &bucket;
      best_size = size;
    }
  }
  gram_sizes_.set(best_size);
  best->push_back(static_cast<uint32_t>(patterns_.size()));
  patterns_.push_back(std::move(pattern));
}

std::vector<uint32_t> PatternList::candidates_for(std::string_view file) const {
  std::vector<uint32_t> found = unfiled_;
  for (size_t size = 1; size <= gram_size; size++) {
    for (size_t at = 0; gram_sizes_[size] && at + size <= file.size(); at++) {
      const auto& bucket = buckets_[checksum(file.substr(at, size)) % bucket_count];
      found.insert(found.end(), bucket.begin(), bucket.end());
    }
  }
  std::ranges::sort(found);
  found.erase(std::unique(found.begin(), found.end()), found.end());
  const auto is_in_file = [&](const std::string& literal) {
    return file.find(literal) != std::string_view::npos;
  };
  std::erase_if(
      found, [&](uint32_t index) { return !std::ranges::all_of(patterns_[index].literals(), is_in_file); });
  return found;
}

bool PatternList::matches(std::string_view file) const {
  const std::vector<uint32_t> candidates = candidates_for(file);
  if (candidates.empty()) return false;
  const std::vector<std::string_view> names = names_in(file);
  std::vector<bool> matched(names.size());
  for (const uint32_t index : candidates) {
    const Pattern& pattern = patterns_[index];
    pattern.for_each_match(names, [&](size_t depth) { matched[depth] = !pattern.is_exception(); });
  }
  return std::ranges::count(matched, true) > 0;
}

}  // namespace trlmdb
