#include "replication/protocol/directive_exchange.hpp"

#include <set>

#include "engine/index/directives.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t directives_message_size = 4096;  // Each message is progress that lasts.

}  // namespace

bool DirectiveExchange::on_message(const Message& message, std::string& out) {
  if (message.kind() == kind::directive_sum) {
    on_sum(Decoder(message.field(1)).u64(), out);
  } else if (message.kind() == kind::directive_ids) {
    on_ids(message);
  } else if (message.kind() == kind::directives) {
    on_directives(message.field(1));
  } else {
    return false;
  }
  return true;
}

void DirectiveExchange::on_sum(uint64_t peers_sum, std::string& out) const {
  const Transaction txn = store_.read();
  if (!partner_.gives || peers_sum == directives::sum(txn)) return append_message(out, {kind::directive_ids});
  Encoder ids;
  directives::for_each(txn, [&](const Directive& directive) { ids.u64(directive.id()); });
  append_message(out, {kind::directive_ids, ids.bytes()});
}

void DirectiveExchange::on_ids(const Message& message) {
  Decoder::require(std::exchange(awaits_ids_, false), "a list of directives was not asked for");
  if (message.fields.size() == 1) return;
  std::set<uint64_t> held;
  for (Decoder in(message.field(1)); !in.done();) held.insert(in.u64());
  directives::for_each(store_.read(), [&](const Directive& directive) {
    if (!held.contains(directive.id())) keys_to_send_.push_back(directive.key());
  });
}

void DirectiveExchange::on_directives(std::string_view bytes) {
  Decoder::require(partner_.gives, "the peer sends what was not asked for");
  Writer writer = store_.write();
  for (Decoder in(bytes); !in.done();) directives::merge(writer, Directive::decode(in.string()));
  writer.commit();
}

bool DirectiveExchange::produce(std::string& out, size_t limit) {
  if (partner_.protocol == 1 || !partner_.takes) return true;
  const Transaction txn = store_.read();
  while (!keys_to_send_.empty() && out.size() < limit) {
    Encoder some;
    for (; !keys_to_send_.empty() && some.bytes().size() < directives_message_size;
         keys_to_send_.pop_back()) {
      if (const auto directive = directives::find(txn, keys_to_send_.back()))
        some.string(directive->encode());
    }
    append_message(out, {kind::directives, some.bytes()});
  }
  if (awaits_ids_ || !keys_to_send_.empty()) return false;
  const uint64_t sum = directives::sum(txn);
  awaits_ids_ = std::exchange(announced_sum_, sum) != sum;
  if (awaits_ids_) append_message(out, {kind::directive_sum, view(big_endian(sum))});
  return !awaits_ids_;
}

}  // namespace trlmdb::replication
