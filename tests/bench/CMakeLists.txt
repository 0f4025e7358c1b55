add_executable(trlmdb_bench delay.cpp engine.cpp files.cpp history.cpp main.cpp report.cpp)
set_target_properties(trlmdb_bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(trlmdb_bench PRIVATE trlmdb_engine)
