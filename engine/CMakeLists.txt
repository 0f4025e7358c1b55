pkg_check_modules(trlmdb_lmdb REQUIRED IMPORTED_TARGET GLOBAL lmdb)
pkg_check_modules(trlmdb_codecs REQUIRED IMPORTED_TARGET GLOBAL libsodium libzstd fmt)
pkg_check_modules(trlmdb_xxhash REQUIRED libxxhash)

add_library(trlmdb_engine OBJECT
  arrivals.cpp block.cpp block_builder.cpp block_reader.cpp blocks.cpp c_api.cpp check_content.cpp
  check_indexes.cpp copy.cpp prune.cpp restore.cpp commit_watcher.cpp committer.cpp
  content_editor.cpp data_file.cpp entry.cpp environment.cpp error.cpp file.cpp hash.cpp history.cpp
  journal.cpp journaled_store.cpp keys.cpp lineage.cpp locks.cpp log.cpp moment.cpp operation.cpp
  original.cpp path.cpp space.cpp stamp.cpp store.cpp text.cpp transaction.cpp tree.cpp values.cpp
  writer.cpp)
set_target_properties(trlmdb_engine PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(trlmdb_engine PRIVATE TRLMDB_VERSION="${PROJECT_VERSION}")
target_compile_options(trlmdb_engine PRIVATE -fno-semantic-interposition)
target_include_directories(trlmdb_engine PRIVATE ${trlmdb_xxhash_INCLUDE_DIRS})
target_link_libraries(trlmdb_engine PRIVATE PkgConfig::trlmdb_lmdb PkgConfig::trlmdb_codecs)

add_library(trlmdb_static STATIC $<TARGET_OBJECTS:trlmdb_engine>)
set_target_properties(trlmdb_static PROPERTIES OUTPUT_NAME trlmdb)
target_include_directories(trlmdb_static PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(trlmdb_static PUBLIC PkgConfig::trlmdb_lmdb PkgConfig::trlmdb_codecs Threads::Threads)
