find_package(CLI11 CONFIG REQUIRED)
find_package(spdlog CONFIG REQUIRED)
pkg_check_modules(git2 REQUIRED IMPORTED_TARGET libgit2)

add_library(trlmdb_tools STATIC
  actions/absent_content.cpp actions/conflict_sides.cpp actions/forms.cpp actions/space.cpp actions/target.cpp
  actions/versions.cpp
  commands/bucket_upkeep.cpp commands/buckets.cpp commands/cli.cpp commands/cluster.cpp commands/conflicts.cpp
  commands/daemons.cpp commands/history.cpp commands/keys.cpp commands/merging.cpp commands/output_queue.cpp
  commands/pairing.cpp commands/pins.cpp commands/purge.cpp commands/rules.cpp commands/terminal.cpp
  commands/text_diff.cpp commands/upkeep.cpp commands/usage.cpp commands/watch.cpp commands/web.cpp
  daemon/housekeeping.cpp daemon/mount_daemon.cpp daemon/mount_options.cpp daemon/node_service.cpp
  daemon/purging.cpp daemon/status_report.cpp
  system/control.cpp system/line_tools.cpp system/mount_table.cpp system/process.cpp system/utc_time.cpp
  web/api.cpp web/api_conflicts.cpp web/api_time.cpp web/api_tree.cpp web/api_versions.cpp web/http.cpp
  web/site.cpp web/texts.cpp)
include(web/embed.cmake)
target_compile_definitions(trlmdb_tools PUBLIC TRLMDB_VERSION="${PROJECT_VERSION}")
target_link_libraries(trlmdb_tools PUBLIC trlmdb_fs trlmdb_replication Boost::json
                      PRIVATE CLI11::CLI11 spdlog::spdlog PkgConfig::git2)

function(add_tool target name source)
  add_executable(${target} ${source})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name})
  target_link_libraries(${target} PRIVATE trlmdb_tools)
endfunction()
add_tool(trlmdb_mount mount.trlmdb daemon/mount_main.cpp)
add_tool(trlmdb_cli trlmdb commands/cli_main.cpp)
add_tool(trlmdb_replicator trlmdb-replicator commands/replicator_main.cpp)

if(PROJECT_IS_TOP_LEVEL)
  include(packaging/install.cmake)
endif()
