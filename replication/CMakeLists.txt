find_package(OpenSSL 3 REQUIRED)

add_library(trlmdb_replication STATIC
  configuration/config.cpp configuration/config_text.cpp
  members/identity.cpp members/join_call.cpp members/pairing.cpp members/token.cpp
  node/connection.cpp node/replicator.cpp
  original/original_session.cpp
  protocol/block_fetcher.cpp protocol/native_session.cpp protocol/receiver.cpp protocol/sender.cpp
  protocol/wire.cpp
  transport/network.cpp transport/socket.cpp)
target_link_libraries(trlmdb_replication PUBLIC trlmdb_engine PRIVATE Boost::headers OpenSSL::SSL)
