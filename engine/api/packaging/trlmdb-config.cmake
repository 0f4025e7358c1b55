# Gives trlmdb::trlmdb, the shared library, and trlmdb::static. The C++ headers need C++20.
include(CMakeFindDependencyMacro)
find_dependency(PkgConfig)
pkg_check_modules(trlmdb_lmdb REQUIRED QUIET IMPORTED_TARGET lmdb)
pkg_check_modules(trlmdb_codecs QUIET IMPORTED_TARGET libsodium libzstd fmt)  # Only the static library needs them.
include(${CMAKE_CURRENT_LIST_DIR}/trlmdb-targets.cmake)
