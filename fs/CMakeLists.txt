pkg_check_modules(fuse REQUIRED IMPORTED_TARGET GLOBAL fuse3>=3.14)

add_library(trlmdb_fs STATIC
  access.cpp caretaker.cpp change_feed.cpp echo.cpp echo_helper.cpp edit.cpp file_bytes.cpp file_locks.cpp
  filesystem.cpp filesystem_absent.cpp filesystem_handles.cpp filesystem_waits.cpp fuse_locks.cpp
  fuse_device.cpp fuse_mount.cpp fuse_operations.cpp
  fuse_pretence.cpp fuse_request.cpp happenings.cpp info_tree.cpp listing.cpp live_tree.cpp
  live_tree_following.cpp metadata.cpp names.cpp nodes.cpp open_file.cpp open_files.cpp past_tree.cpp
  request_loop.cpp save.cpp sockets.cpp sweeper.cpp tree_move.cpp)
target_link_libraries(trlmdb_fs PUBLIC trlmdb_engine Boost::headers PRIVATE PkgConfig::fuse)
