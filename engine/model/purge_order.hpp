#pragma once

#include "engine/model/operation.hpp"

namespace trlmdb {

// Some past versions of one file, with their amendments. It names only what its maker had seen, so work that
// was done elsewhere at the same time stays.
struct Doom {
  static constexpr size_t max_marks = 64;

  Path path;
  Stamp first{};  // From this version on,
  Stamp below{};  // and up to this one, which stays.
  std::vector<Mark> marks{};
  Stamp all_below{};  // Stands for the oldest marks, where there are too many.

  void add(const Mark& mark);
  bool covers(const OperationId& id) const;  // The path is not compared.

  void encode(Encoder& out) const;
  static Doom decode(Decoder& in);
};

// What `trlmdb purge` asks of every node. A long one travels as several with the same first fields.
struct PurgeOrder {
  Path top;
  std::string node;
  Instant time;
  // Up to this time its node has forgotten deleted names, which others must therefore find for themselves.
  Instant forgotten_until{};
  std::vector<Doom> dooms{};

  std::vector<std::string> encode_parts() const;
  static PurgeOrder decode(std::string_view part);
};

// The names that editors and SQLite write beside a file.
std::vector<Path> companions_of(const Path& file);

}  // namespace trlmdb
