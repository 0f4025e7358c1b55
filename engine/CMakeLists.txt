pkg_check_modules(trlmdb_lmdb REQUIRED IMPORTED_TARGET GLOBAL lmdb)
pkg_check_modules(trlmdb_codecs REQUIRED IMPORTED_TARGET GLOBAL libsodium libzstd fmt)
pkg_check_modules(trlmdb_xxhash REQUIRED libxxhash)

add_library(trlmdb_objects OBJECT
  arrivals.cpp block.cpp block_builder.cpp block_importer.cpp block_reader.cpp blocks.cpp c_api.cpp
  check_content.cpp check_indexes.cpp check_log.cpp commit_watcher.cpp committer.cpp content_editor.cpp
  copy.cpp data_file.cpp entry.cpp environment.cpp error.cpp file.cpp free_list.cpp hash.cpp history.cpp
  journal.cpp journaled_store.cpp keys.cpp lineage.cpp locks.cpp log.cpp moment.cpp operation.cpp
  original.cpp path.cpp prune.cpp restore.cpp space.cpp stamp.cpp store.cpp text.cpp transaction.cpp
  tree.cpp values.cpp writer.cpp)
set_target_properties(trlmdb_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(trlmdb_objects PRIVATE TRLMDB_VERSION="${PROJECT_VERSION}")
target_compile_options(trlmdb_objects PRIVATE -fno-semantic-interposition)
# XXH3 relies on its loops being unrolled, and every read goes through it.
set_source_files_properties(hash.cpp PROPERTIES COMPILE_OPTIONS -O3)
target_include_directories(trlmdb_objects PRIVATE ${trlmdb_xxhash_INCLUDE_DIRS})
target_link_libraries(trlmdb_objects PRIVATE PkgConfig::trlmdb_lmdb PkgConfig::trlmdb_codecs)

# The headers as they are installed, <trlmdb.h> and <trlmdb/store.hpp>, for projects that embed this one.
set(public_headers ${PROJECT_BINARY_DIR}/include)
file(MAKE_DIRECTORY ${public_headers})
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${public_headers}/trlmdb SYMBOLIC)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/trlmdb.h ${public_headers}/trlmdb.h SYMBOLIC)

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

# What the project's other parts link. They include "engine/store.hpp".
add_library(trlmdb_engine INTERFACE)
target_include_directories(trlmdb_engine INTERFACE ${PROJECT_SOURCE_DIR})
target_link_libraries(trlmdb_engine INTERFACE trlmdb_static PkgConfig::trlmdb_codecs)

if(PROJECT_IS_TOP_LEVEL)
  include(packaging/install.cmake)
endif()
