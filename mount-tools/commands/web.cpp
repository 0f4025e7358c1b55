#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/process.hpp"
#include "mount-tools/web/site.hpp"

namespace trlmdb::tools::command {

void web(const Arguments& arguments) {
  if (arguments.port > UINT16_MAX) throw UsageError("--port takes a number up to 65535");
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  block_daemon_signals();
  const bool is_read_only =
      arguments.read_only || store->read_only() || (target.mount && target.mount->read_only);
  std::optional<web::Site> site;
  web::HttpServer server(static_cast<uint16_t>(arguments.port.value_or(0)));
  server.start(site.emplace(web::Served{target, *store, is_read_only}, server.port()));
  print_now(site->address() + '\n');
  if (output_is_terminal()) print_now("Open that address in a browser. Ctrl-C stops the page.\n");
  await_stop([] { request_stop(); });
}

}  // namespace trlmdb::tools::command
