#include <sodium.h>

#include "replication/members/pairing.hpp"
#include "tests/fuzz/fuzz.hpp"

void trlmdb::fuzz::consume(std::string_view input) {
  using replication::Token;
  is_sound([&] { Token::decode(input); });

  // Chance would never get past the checksum, so the input is also tried as a token's inside.
  constexpr int variant = sodium_base64_VARIANT_URLSAFE_NO_PADDING;
  const std::string bytes = with_checksum(std::string(input));
  std::string text(sodium_base64_encoded_len(bytes.size(), variant), '\0');
  sodium_bin2base64(text.data(), text.size(), reinterpret_cast<const unsigned char*>(bytes.data()),
                    bytes.size(), variant);
  text.pop_back();
  const Token token = Token::decode("trlmdb1-" + text);
  require(is_sound([&] { require(Token::decode(token.encode()) == token); }));
}
