#include "engine/model/extensions.hpp"

#include <algorithm>

namespace trlmdb {
namespace {

enum Tag : uint8_t {
  end_tag,
  readers_tag,
  identity_tag,
  rename_tag,
  in_order_tag = 5,
  local_tag,
  pruned_versions_tag,
  pruned_attributes_tag,
  fleeting_tag,
  merged_tag
};

std::string encode_span(const Extensions::Span& span) {
  return Encoder().raw(view(span.first.bytes())).raw(view(span.last.bytes())).take();
}

Extensions::Span decode_span(Decoder& in) {
  const Extensions::Span span{Stamp::decode(in), Stamp::decode(in)};
  Decoder::require(span.first <= span.last, "a span ends before it begins");
  return span;
}

std::string encode_readers(const Readers& readers) {
  if (readers == Readers{}) return {};
  Encoder out;
  out.varint(readers.search.size());
  for (const Gate& gate : readers.search) gate.encode(out);
  if (readers.listing) readers.listing->encode(out);
  return out.take();
}

Readers decode_readers(Decoder& in) {
  Readers readers;
  for (uint64_t count = in.done() ? 0 : in.varint(4 * max_key_size); count > 0; count--) {
    readers.search.push_back(Gate::decode(in));
  }
  if (!in.done()) readers.listing = Gate::decode(in);
  return readers;
}

}  // namespace

void Readers::require(const Gate& gate) {
  if (std::ranges::count(search, gate) == 0) search.push_back(gate);
}

Gate Gate::decode(Decoder& in) {
  return {in.varint32() - 1U, in.varint32() - 1U, static_cast<uint8_t>(in.varint(everyone))};
}

void Extensions::encode(Encoder& out) const {
  if (readers) out.byte(readers_tag).string(encode_readers(*readers));
  if (identity.file != 0) {
    Encoder field(64);
    identity.encode(field);
    out.byte(identity_tag).string(field.bytes());
  }
  if (rename)
    out.byte(rename_tag).string(Encoder().raw(view(rename->stamp.bytes())).raw(rename->path.text()).bytes());
  if (in_order) out.byte(in_order_tag).string({});
  if (local) out.byte(local_tag).string({});
  if (pruned_versions) out.byte(pruned_versions_tag).string(encode_span(*pruned_versions));
  if (pruned_attributes) out.byte(pruned_attributes_tag).string(encode_span(*pruned_attributes));
  if (fleeting) out.byte(fleeting_tag).string({});
  if (merged) out.byte(merged_tag).string({});
  out.byte(end_tag);
}

Extensions Extensions::decode(Decoder& in) {
  Extensions extensions;
  for (uint8_t previous = end_tag, tag = in.byte(); tag != end_tag; previous = tag, tag = in.byte()) {
    Decoder::require(tag > previous, "its fields are out of order");
    Decoder field(in.string());
    switch (tag) {
      case readers_tag: extensions.readers = decode_readers(field); break;
      case identity_tag: extensions.identity = Identity::decode(field); break;
      case rename_tag: {
        const Stamp stamp = Stamp::decode(field);
        extensions.rename = {Path::parse(field.rest()), stamp};
        break;
      }
      case in_order_tag: extensions.in_order = true; break;
      case local_tag: extensions.local = true; break;
      case pruned_versions_tag: extensions.pruned_versions = decode_span(field); break;
      case pruned_attributes_tag: extensions.pruned_attributes = decode_span(field); break;
      case fleeting_tag: extensions.fleeting = true; break;
      case merged_tag: extensions.merged = true; break;
      default: break;
    }
  }
  return extensions;
}

}  // namespace trlmdb
