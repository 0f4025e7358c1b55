find_package(Boost 1.81 CONFIG REQUIRED COMPONENTS unit_test_framework)

add_subdirectory(bench)
add_subdirectory(fuzz)

# The package tests run these. Here they only get the warnings and the lint.
add_library(examples OBJECT ../engine/api/examples/history.c ../engine/api/examples/history.cpp)
target_link_libraries(examples PRIVATE trlmdb::static)

# Optimising the tests would take longer than it saves.
add_compile_options(-O0)

add_library(test_support STATIC support/main.cpp support/sandbox.cpp support/stores.cpp support/support.cpp)
target_compile_definitions(test_support PRIVATE TRLMDB_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
                                                TRLMDB_BINARY_DIR="${PROJECT_BINARY_DIR}")
target_link_libraries(test_support PUBLIC trlmdb_engine Boost::unit_test_framework)

# One program for a folder. FOLDER/NAME_test.cpp holds the suite NAME_test, which is the CTest test FOLDER.NAME.
function(add_suites folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SUITES;THREADED;SOURCES;LINK")
  set(program test_${folder})
  add_executable(${program} ${arg_SOURCES})
  set_target_properties(${program} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${program} PRIVATE test_support ${arg_LINK})
  foreach(suite IN LISTS arg_SUITES arg_THREADED)
    target_sources(${program} PRIVATE ${folder}/${suite}_test.cpp)
    add_test(NAME ${folder}.${suite} COMMAND ${program} --run_test=${suite}_test --catch_system_errors=no)
    set_tests_properties(${folder}.${suite} PROPERTIES SKIP_REGULAR_EXPRESSION "SKIPPED.*No errors detected;SKIPPED.*no test cases")
    if(suite IN_LIST arg_THREADED)
      set_tests_properties(${folder}.${suite} PROPERTIES LABELS threaded)
    endif()
  endforeach()
endfunction()

add_suites(engine SUITES absent blake2b check content continuity lineage migration model moment pack path pattern prune stamp THREADED c_api journal store)
add_suites(fs SUITES file_locks open_file THREADED filesystem LINK trlmdb_fs)
add_suites(replication SUITES bad_links catching_up config connection forgetting members original_protocol simulation
           SOURCES replication/bucket_users.cpp replication/cluster.cpp replication/memory_bucket.cpp
           LINK trlmdb_replication)
add_suites(together SUITES merging pairs rows shared_disk SOURCES together/deeds.cpp replication/cluster.cpp
           LINK trlmdb_tools)
add_suites(mount-tools SUITES commands line_tools mount_helper surroundings upkeep LINK trlmdb_tools)
add_suites(mounted SUITES cheap_history faults hard_shapes history_access large_files permissions programs room time_travel THREADED basics bounds posix random_operations)
add_suites(cluster SUITES cost namespaces network purge rules THREADED convergence identity members recovery security watch)
add_suites(bucket SUITES objects bucket_faults bucket_prune THREADED cache syncing SOURCES replication/memory_bucket.cpp
           LINK trlmdb_replication)
add_executable(s3_proxy bucket/s3_proxy.cpp)
set_target_properties(s3_proxy PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(s3_proxy PRIVATE trlmdb_engine)
find_package(CURL REQUIRED)
add_suites(page SUITES browsing THREADED server SOURCES page/browser.cpp LINK Boost::json CURL::libcurl)
# A program that is not built with the sanitizers cannot link a library that is.
if(NOT CMAKE_BUILD_TYPE STREQUAL Sanitized)
  add_suites(package SUITES install rooms)
endif()
