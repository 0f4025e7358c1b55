#pragma once

#include "replication/configuration/config.hpp"

// The lines that open ports when a node invites or joins.
namespace trlmdb::replication {

void open_for_joiners(ConfigEditor& editor, const Address& address);

// Picks a port, unless there is one or introductions are off. Joining over loopback opens no more than that.
void open_for_members(ConfigEditor& editor, bool over_loopback);

}  // namespace trlmdb::replication
