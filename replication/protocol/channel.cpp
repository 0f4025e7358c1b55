#include "replication/protocol/channel.hpp"

#include <zstd.h>

#include <algorithm>

namespace trlmdb::replication {
namespace {

constexpr uint64_t first_window = 4096;
constexpr uint64_t min_window = 2048;
constexpr uint64_t max_window = uint64_t{16} << 20;
constexpr Uptime tolerated_queueing = std::chrono::milliseconds(300);
constexpr uint64_t receipt_step = 512;  // Below the least window, so that a receipt always comes.
constexpr uint64_t max_part_size = uint64_t{128} << 10;
constexpr size_t max_beginnings = 4;
constexpr size_t head_size = 128;
constexpr size_t least_packed_size = 384;

bool is_of_kind(std::string_view framed, std::string_view what) {
  Decoder in(framed);
  in.u64();
  return in.raw(in.u64()) == what;
}

// Blocks are compressed already.
void pack_if_it_pays(std::string& framed) {
  if (framed.size() < least_packed_size || framed.size() > max_message_size ||
      is_of_kind(framed, kind::block) || is_of_kind(framed, kind::early))
    return;
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  if (!context) throw std::bad_alloc();
  std::string packed(framed.size() - framed.size() / 8, '\0');
  const size_t size =
      ZSTD_compressCCtx(context.get(), packed.data(), packed.size(), framed.data(), framed.size(), 1);
  if (ZSTD_isError(size) != 0) return;
  framed.clear();
  append_message(framed, {kind::packed, std::string_view(packed).substr(0, size)});
}

std::string unpack(std::string_view packed) {
  const auto stated_size = ZSTD_getFrameContentSize(packed.data(), packed.size());
  Decoder::require(stated_size <= max_message_size, "a packed message is too large");
  std::string framed(stated_size, '\0');
  Decoder::require(
      ZSTD_decompress(framed.data(), framed.size(), packed.data(), packed.size()) == framed.size(),
      "a packed message does not unpack");
  return framed;
}

}  // namespace

Channel::Channel(NodeContext& node, Leftovers& leftovers, std::string& replies)
    : node_(node),
      leftovers_(leftovers),
      replies_(replies),
      window_(first_window),
      own_beginnings_(std::exchange(leftovers.begun_messages, {})) {
  Encoder list;
  for (const std::string_view bytes : own_beginnings_) {
    list.varint(bytes.size()).u64(checksum(bytes.substr(0, head_size))).u64(checksum(bytes));
  }
  if (!own_beginnings_.empty()) append_message(replies_, {kind::begun, list.bytes()});
}

bool Channel::load(std::string& out, const Source& source) {
  outgoing_.clear();
  if (outgoing_.capacity() > max_message_size) outgoing_.shrink_to_fit();
  outgoing_done_ = 0;
  if (!source(outgoing_)) return false;
  pack_if_it_pays(outgoing_);
  const std::string_view message = outgoing_;
  for (size_t index = 0; index < peers_beginnings_.size(); index++) {
    Beginning& begun = peers_beginnings_[index];
    if (begun.size >= message.size() || checksum(message.substr(0, head_size)) != begun.head_checksum ||
        checksum(message.substr(0, begun.size)) != begun.checksum) {
      continue;
    }
    outgoing_done_ = std::exchange(begun.size, UINT64_MAX);
    append_message(out, {kind::resume, Encoder().varint(index).bytes()});
    break;
  }
  return true;
}

void Channel::produce(std::string& out, size_t limit, const Source& source) {
  if (received_ - reported_ >= receipt_step) {
    append_message(out, {kind::got, Encoder().varint(reported_ = received_).bytes()});
  }
  while (out.size() < limit && sent_ - confirmed_ < window_ &&
         (outgoing_done_ < outgoing_.size() || load(out, source))) {
    const uint64_t size = std::min({outgoing_.size() - outgoing_done_, window_ / 4, max_part_size});
    append_message(out, {kind::part, std::string_view(outgoing_).substr(outgoing_done_, size)});
    outgoing_done_ += size;
    unconfirmed_.push_back({sent_ += size, node_.clock()});
  }
}

// The window doubles in each round trip until bytes begin to queue, and then halves.
void Channel::on_receipt(uint64_t total) {
  Decoder::require(total > confirmed_ && total <= sent_, "a receipt is for bytes that were not sent");
  const bool was_filled = 2 * (sent_ - confirmed_) >= window_;
  const uint64_t news = total - std::exchange(confirmed_, total);
  while (unconfirmed_.front().total < total) unconfirmed_.pop_front();
  const Uptime delay = node_.clock() - unconfirmed_.front().at;
  shortest_delay_ = std::min(shortest_delay_, delay);
  if (delay > shortest_delay_ + tolerated_queueing) {
    window_ = std::max(min_window, window_ - std::min(window_, news) / 2);
  } else if (was_filled) {
    window_ = std::min(max_window, window_ + news);
  }
}

void Channel::on_part(std::string_view bytes, size_t limit,
                      const std::function<void(const Message&)>& deliver) {
  reader_.add(bytes);
  while (const auto message = reader_.next(limit)) {
    if (message->kind() != kind::packed) {
      deliver(*message);
      continue;
    }
    MessageReader inner;
    inner.add(unpack(message->field(1)));
    const auto unpacked = inner.next(limit);
    Decoder::require(unpacked.has_value(), "a packed message is cut short");
    deliver(*unpacked);
  }
}

bool Channel::on_message(const Message& message, size_t limit,
                         const std::function<void(const Message&)>& deliver) {
  const std::string_view what = message.kind();
  if (what == kind::part) {
    received_ += message.field(1).size();
    on_part(message.field(1), limit, deliver);
  } else if (what == kind::got) {
    on_receipt(Decoder(message.field(1)).varint());
  } else if (what == kind::begun) {
    for (Decoder in(message.field(1)); !in.done() && peers_beginnings_.size() < max_beginnings;) {
      peers_beginnings_.push_back({in.varint(), in.u64(), in.u64()});
    }
  } else if (what == kind::resume) {
    const uint64_t index = Decoder(message.field(1)).varint();
    Decoder::require(index < own_beginnings_.size() && reader_.unread().empty(),
                     "there is nothing to resume");
    reader_.add(std::exchange(own_beginnings_[index], {}));
  } else {
    return false;
  }
  return true;
}

void Channel::finish() {
  own_beginnings_.emplace_back(reader_.unread());
  std::erase_if(own_beginnings_, [](const std::string& bytes) { return bytes.size() < head_size; });
  if (own_beginnings_.size() > max_beginnings)
    own_beginnings_.erase(
        std::ranges::min_element(own_beginnings_.begin(), own_beginnings_.end() - 1, {}, &std::string::size));
  leftovers_.begun_messages = std::exchange(own_beginnings_, {});
}

}  // namespace trlmdb::replication
