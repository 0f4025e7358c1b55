#include "replication/members/token.hpp"

#include <sodium.h>

#include "engine/base/text.hpp"
#include "replication/members/identity.hpp"

namespace trlmdb::replication {
namespace {

constexpr std::string_view token_prefix = "trlmdb1-";
constexpr int base64 = sodium_base64_VARIANT_URLSAFE_NO_PADDING;
constexpr size_t max_token_size = 2048;

}  // namespace

std::string Token::encode() const {
  Encoder out;
  out.string(node).string(address.text()).raw(from_hex(fingerprint).value()).raw(secret).u64(expires.ticks);
  if (read_only) out.byte(1);
  const std::string bytes = with_checksum(out.take());
  std::string text(sodium_base64_ENCODED_LEN(bytes.size(), base64), '\0');
  sodium_bin2base64(text.data(), text.size(), reinterpret_cast<const unsigned char*>(bytes.data()),
                    bytes.size(), base64);
  text.pop_back();
  return std::string(token_prefix) + text;
}

Token Token::decode(std::string_view text) {
  std::string letters(text.substr(0, 2 * max_token_size));
  std::erase_if(letters, [](char letter) { return std::isspace(static_cast<unsigned char>(letter)) != 0; });
  if (!letters.starts_with(token_prefix)) {
    throw Error(EINVAL, "that is not a token: `trlmdb invite` prints one that begins with trlmdb1-");
  }
  letters.erase(0, token_prefix.size());
  try {
    std::string bytes(max_token_size, '\0');
    size_t size = 0;
    Decoder::require(sodium_base642bin(reinterpret_cast<unsigned char*>(bytes.data()), bytes.size(),
                                       letters.data(), letters.size(), nullptr, &size, nullptr, base64) == 0,
                     "it is not base64");
    Decoder in(verified(std::string_view(bytes).substr(0, size)));
    Token token{std::string(in.string()), Address::parse(in.string()), to_hex(in.raw(fingerprint_size)),
                std::string(in.raw(secret_size)), Instant{in.u64()}};
    token.read_only = !in.done() && in.byte() == 1;
    check_node_name(token.node);
    return token;
  } catch (const Error&) {
    throw Error(EINVAL, "the token is cut short or mistyped. Copy all of it");
  }
}

}  // namespace trlmdb::replication
