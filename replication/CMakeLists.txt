find_package(OpenSSL 3 REQUIRED)
find_package(CURL 7.87 REQUIRED)
find_package(pugixml CONFIG REQUIRED)

add_library(trlmdb_replication STATIC
  bucket/objects/format.cpp bucket/objects/key.cpp bucket/objects/s3.cpp bucket/objects/s3_replies.cpp
  bucket/objects/settings.cpp bucket/objects/vault.cpp
  bucket/sync/audit.cpp bucket/sync/block_download.cpp bucket/sync/cache.cpp bucket/sync/catalog.cpp
  bucket/sync/courtesy.cpp bucket/sync/exclusions.cpp bucket/sync/log_reader.cpp bucket/sync/log_writer.cpp
  bucket/sync/losses.cpp bucket/sync/pack_writer.cpp
  bucket/sync/pins.cpp bucket/sync/segment_intake.cpp bucket/sync/segment_stream.cpp bucket/sync/syncer.cpp
  bucket/upkeep/attachment.cpp bucket/upkeep/bucket_check.cpp bucket/upkeep/bucket_prune.cpp
  bucket/upkeep/mirror.cpp bucket/upkeep/upkeep_lock.cpp
  bucket/service/fetcher.cpp bucket/service/link.cpp bucket/service/runner.cpp bucket/service/service.cpp
  configuration/config.cpp configuration/config_text.cpp
  members/identity.cpp members/invitations.cpp members/join_call.cpp members/pairing.cpp members/ports.cpp
  members/preview.cpp members/token.cpp
  node/admission.cpp node/call_plan.cpp node/connection.cpp node/peer_status.cpp node/replicator.cpp
  node/replicator_reports.cpp node/roll_call.cpp
  original/original_session.cpp
  protocol/block_fetcher.cpp protocol/channel.cpp protocol/directive_exchange.cpp protocol/early_spool.cpp protocol/forgetting.cpp
  protocol/native_session.cpp protocol/offers.cpp protocol/receiver.cpp protocol/receiver_restarts.cpp
  protocol/record_exchange.cpp protocol/sender.cpp protocol/setbacks.cpp protocol/spool.cpp protocol/wire.cpp
  roster/membership.cpp roster/record.cpp roster/roster.cpp
  transport/listeners.cpp transport/lookup.cpp transport/network.cpp transport/socket.cpp)
target_link_libraries(trlmdb_replication PUBLIC trlmdb_engine 
                      PRIVATE Boost::headers OpenSSL::SSL CURL::libcurl pugixml::pugixml)
