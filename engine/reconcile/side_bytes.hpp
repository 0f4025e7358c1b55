#pragma once

#include "engine/content/content_editor.hpp"
#include "engine/reconcile/side.hpp"

// Reading a side's content, and giving it new content.
namespace trlmdb::reconcile {

inline constexpr size_t copying_step = size_t{1} << 20;

ContentEditor bytes_of(const Transaction& txn, const Side& side);

// Up to copying_step of the range.
std::string read_range(const Transaction& txn, const ContentEditor& bytes, uint64_t offset, uint64_t end);

// Stores some of the edits as blocks.
void fold(Transaction& txn, ContentEditor& bytes, ContentEditor::Tail tail);

void store_in(Side& side, Transaction& txn, ContentEditor& bytes);

}  // namespace trlmdb::reconcile
