#pragma once

#include <thread>

#include "engine/store/store.hpp"
#include "replication/configuration/config.hpp"

// What a running node does to its store by itself. Each works until its thread is destroyed.
namespace trlmdb::tools {

Progress until_stopped(const std::stop_token& stop);  // It throws then.

// Prunes by the configured rule. With none it still frees garbage.
std::jthread start_vacuum(Store& store, const replication::Config& config);

// Packs history, and frees the blocks of replaced files that keep none.
std::jthread start_packing(Store& store);

}  // namespace trlmdb::tools
