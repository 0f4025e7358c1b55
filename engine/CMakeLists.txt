pkg_check_modules(trlmdb_lmdb REQUIRED IMPORTED_TARGET GLOBAL lmdb)
pkg_check_modules(trlmdb_codecs REQUIRED IMPORTED_TARGET GLOBAL libsodium libzstd fmt)
pkg_check_modules(trlmdb_xxhash REQUIRED libxxhash)

add_library(trlmdb_objects OBJECT
  api/c_api.cpp
  base/anchor.cpp base/blake2b.cpp base/compression.cpp base/error.cpp base/file.cpp base/hash.cpp base/log.cpp
  base/printable.cpp base/text.cpp
  content/block_builder.cpp content/block_reader.cpp content/block_rows.cpp content/blocks.cpp
  content/cache_queue.cpp content/chains.cpp content/chunk_deltas.cpp content/chunks.cpp
  content/content_editor.cpp content/early_chunks.cpp content/packs.cpp content/values.cpp
  index/arrivals.cpp index/bundles.cpp index/directives.cpp index/forgotten.cpp index/gaps.cpp index/history.cpp
  index/history_at.cpp index/keys.cpp index/lineage.cpp index/live_values.cpp index/locals.cpp
  index/original.cpp index/places.cpp index/purged.cpp index/readers.cpp index/renames.cpp index/rules.cpp
  index/snapshots.cpp index/tree.cpp
  model/append_tips.cpp model/attributes.cpp model/block.cpp model/entry.cpp model/extensions.cpp model/identity.cpp model/moment.cpp
  model/operation.cpp model/path.cpp model/pattern.cpp model/purge_order.cpp model/stamp.cpp
  model/succession.cpp
  reconcile/agenda.cpp reconcile/ancestor.cpp reconcile/appends.cpp reconcile/files.cpp reconcile/folders.cpp
  reconcile/lines.cpp reconcile/plan.cpp reconcile/replacements.cpp reconcile/side.cpp reconcile/side_bytes.cpp reconcile/verdict.cpp
  storage/data_file.cpp storage/environment.cpp storage/free_list.cpp storage/locks.cpp storage/page_buffers.cpp
  storage/page_slack.cpp storage/space.cpp storage/spill.cpp storage/transaction.cpp
  store/adoption.cpp store/back_pressure.cpp store/block_importer.cpp store/commit_watcher.cpp
  store/committer.cpp store/continuity.cpp store/journal.cpp store/journal_appender.cpp store/journal_record.cpp
  store/journaled_store.cpp store/migration.cpp store/overlay.cpp store/set_aside.cpp store/store.cpp
  store/store_intake.cpp store/writer.cpp store/writer_authoring.cpp store/writer_forgetting.cpp
  store/writer_rules.cpp
  upkeep/check_content.cpp upkeep/check_indexes.cpp upkeep/check_journal.cpp upkeep/check_log.cpp
  upkeep/compare.cpp upkeep/copy.cpp upkeep/dead_names.cpp upkeep/move.cpp upkeep/pack.cpp upkeep/prune.cpp
  upkeep/purge.cpp upkeep/renamed.cpp upkeep/restore.cpp upkeep/scrub.cpp upkeep/sweep.cpp upkeep/traces.cpp
  upkeep/usage.cpp)
set_target_properties(trlmdb_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(trlmdb_objects PRIVATE TRLMDB_VERSION="${PROJECT_VERSION}")
target_compile_options(trlmdb_objects PRIVATE -fno-semantic-interposition)
# The hashes rely on their loops being unrolled, and every byte goes through them.
set_source_files_properties(base/blake2b.cpp base/hash.cpp PROPERTIES COMPILE_OPTIONS -O3)
target_include_directories(trlmdb_objects PRIVATE ${PROJECT_SOURCE_DIR} ${trlmdb_xxhash_INCLUDE_DIRS})
target_link_libraries(trlmdb_objects PRIVATE PkgConfig::trlmdb_lmdb PkgConfig::trlmdb_codecs)

# The headers as they are installed, which also serve projects that embed this one.
set(public_headers ${PROJECT_BINARY_DIR}/public-headers)
include(api/packaging/headers.cmake)

function(add_engine_library target type name)
  add_library(${target} ${type} $<TARGET_OBJECTS:trlmdb_objects>)
  add_library(trlmdb::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME trlmdb EXPORT_NAME ${name})
  target_include_directories(${target} INTERFACE $<BUILD_INTERFACE:${public_headers}>)
  target_link_libraries(${target} PUBLIC PkgConfig::trlmdb_lmdb PRIVATE PkgConfig::trlmdb_codecs pthread stdc++ m)
endfunction()
add_engine_library(trlmdb_shared SHARED trlmdb)
add_engine_library(trlmdb_static STATIC static)
set_target_properties(trlmdb_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_link_options(trlmdb_shared PRIVATE LINKER:-Bsymbolic-functions)

# What the project's other parts link. They include "engine/store/store.hpp".
add_library(trlmdb_engine INTERFACE)
target_include_directories(trlmdb_engine INTERFACE ${PROJECT_SOURCE_DIR})
target_link_libraries(trlmdb_engine INTERFACE trlmdb_static PkgConfig::trlmdb_codecs)

if(PROJECT_IS_TOP_LEVEL)
  include(api/packaging/install.cmake)
endif()
