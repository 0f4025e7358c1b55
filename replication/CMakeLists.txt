find_package(OpenSSL 3 REQUIRED)

add_library(trlmdb_replication STATIC
  block_fetcher.cpp config.cpp config_text.cpp connection.cpp identity.cpp join_call.cpp native_session.cpp
  network.cpp original_session.cpp pairing.cpp receiver.cpp replicator.cpp sender.cpp socket.cpp wire.cpp)
target_link_libraries(trlmdb_replication PUBLIC trlmdb_engine PRIVATE Boost::headers OpenSSL::SSL)
