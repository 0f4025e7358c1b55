# Writes the public headers to ${public_headers}: <trlmdb.h>, <trlmdb/ROOM/NAME.hpp>, and a forwarder
# <trlmdb/NAME.hpp> for each header of release 1, which had no rooms.

# Leaves an unchanged file alone, so that nothing is rebuilt for it.
function(publish_header name text)
  file(CONFIGURE OUTPUT ${public_headers}/${name} CONTENT "@text@" @ONLY)
endfunction()

file(GLOB room_headers RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS */*.hpp)
list(REMOVE_ITEM room_headers storage/data_file.hpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${room_headers} api/trlmdb.h)

file(READ api/trlmdb.h text)
publish_header(trlmdb.h "${text}")
foreach(header IN LISTS room_headers)
  file(READ ${header} text)
  string(REPLACE "#include \"engine/" "#include \"trlmdb/" text "${text}")
  publish_header(trlmdb/${header} "${text}")
endforeach()

# Each word is a header of release 1 in its room. After a + come the headers that have taken over parts
# of what it declared or included.
set(forwarders
  base/codec base/error base/file base/hash base/log base/progress base/text
  model/block model/entry model/moment+index/snapshots model/operation model/path model/stamp
  storage/environment storage/free_list storage/locks storage/space storage/transaction
  content/block_builder content/block_reader content/blocks content/content_editor content/values+index/live_values
  index/arrivals index/history+index/snapshots index/keys index/lineage index/original+store/adoption
  index/tree
  store/block_importer store/commit_watcher store/committer store/journal store/journaled_store store/store
  store/writer
  upkeep/check upkeep/copy upkeep/prune upkeep/restore+upkeep/move+index/snapshots)
foreach(forwarder IN LISTS forwarders)
  string(REPLACE "+" ";" headers ${forwarder})
  list(GET headers 0 header)
  cmake_path(GET header FILENAME name)
  list(TRANSFORM headers REPLACE ".+" "#include \"trlmdb/\\0.hpp\"\n")
  string(JOIN "" text "#pragma once\n" ${headers})
  publish_header(trlmdb/${name}.hpp "${text}")
endforeach()
