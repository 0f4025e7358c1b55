#include "replication/members/identity.hpp"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include "engine/base/error.hpp"
#include "engine/base/file.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t max_key_file_size = 16384;
constexpr long max_certificate_size = 4096;

using Bio = std::unique_ptr<BIO, decltype(&BIO_free)>;
using Certificate = std::unique_ptr<X509, decltype(&X509_free)>;

void require(bool succeeded, const std::string& action) {
  if (succeeded) return;
  const char* const reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  throw Error(EINVAL, "cannot " + action + ": " + (reason != nullptr ? reason : "OpenSSL gives no reason"));
}

std::shared_ptr<EVP_PKEY> new_key() {
  std::shared_ptr<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"), EVP_PKEY_free);
  require(key != nullptr, "make a key");
  return key;
}

// Linking, unlike renaming, lets the first of two processes win.
void create_key_file(const std::string& path) {
  const std::shared_ptr<EVP_PKEY> key = new_key();
  const Bio text(BIO_new(BIO_s_mem()), BIO_free);
  require(text && PEM_write_bio_PrivateKey(text.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) == 1,
          "make a key");
  char* bytes = nullptr;
  const long size = BIO_get_mem_data(text.get(), &bytes);
  const std::string fresh = path + "." + to_hex(random_bytes(4));
  replace_file(fresh, {bytes, static_cast<size_t>(size)});
  const bool placed = ::link(fresh.c_str(), path.c_str()) == 0 || errno == EEXIST ||
                      ::rename(fresh.c_str(), path.c_str()) == 0;
  if (!placed) throw_errno("cannot create", path);
  ::unlink(fresh.c_str());
  sync_folder(folder_of(path));
}

std::string fingerprint_of(const EVP_PKEY* key) {
  unsigned char* der = nullptr;
  const int size = key != nullptr ? i2d_PUBKEY(key, &der) : 0;
  require(size > 0, "read a public key");
  std::array<unsigned char, SHA256_DIGEST_LENGTH> hash{};
  SHA256(der, static_cast<size_t>(size), hash.data());
  OPENSSL_free(der);
  return to_hex({reinterpret_cast<const char*>(hash.data()), hash.size()});
}

Certificate certificate_for(EVP_PKEY* key) {
  Certificate certificate(X509_new(), X509_free);
  require(certificate != nullptr, "make a certificate");
  X509_NAME* const name = X509_get_subject_name(certificate.get());
  require(X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC,
                                     reinterpret_cast<const unsigned char*>("trlmdb"), -1, -1, 0) == 1 &&
              X509_set_issuer_name(certificate.get(), name) == 1 &&
              ASN1_TIME_set_string(X509_getm_notBefore(certificate.get()), "19700101000000Z") == 1 &&
              ASN1_TIME_set_string(X509_getm_notAfter(certificate.get()), "99991231235959Z") == 1 &&
              X509_set_pubkey(certificate.get(), key) == 1 && X509_sign(certificate.get(), key, nullptr) > 0,
          "make a certificate");
  return certificate;
}

}  // namespace

Identity::Identity(const StoreLocation& store) {
  const std::string path = store.side_file("node.key");
  if (!file_exists(path)) create_key_file(path);
  const std::string text = File(path, O_RDONLY).read(max_key_file_size);
  const Bio source(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free);
  const auto no_passphrase = [](char*, int, int, void*) { return 0; };
  key_.reset(PEM_read_bio_PrivateKey(source.get(), nullptr, no_passphrase, nullptr), EVP_PKEY_free);
  require(key_ != nullptr, "read the key in " + printable(path));
}

Identity::Identity() : key_(new_key()) {}

std::optional<SigningKey> Identity::signing_key() const {
  if (EVP_PKEY_get_id(key_.get()) != EVP_PKEY_ED25519) return std::nullopt;
  std::array<char, SigningKey::seed_size> seed{};
  size_t size = seed.size();
  require(EVP_PKEY_get_raw_private_key(key_.get(), reinterpret_cast<unsigned char*>(seed.data()), &size) == 1,
          "read the key");
  return SigningKey(view(seed));
}

std::optional<SigningKey> find_signing_key(const StoreLocation& store) {
  if (::access(store.side_file("node.key").c_str(), R_OK) != 0) return std::nullopt;
  return Identity(store).signing_key();
}

std::string Identity::fingerprint() const {
  return fingerprint_of(key_.get());
}

void Identity::configure(SSL_CTX* context) const {
  require(SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
              SSL_CTX_use_certificate(context, certificate_for(key_.get()).get()) == 1 &&
              SSL_CTX_use_PrivateKey(context, key_.get()) == 1,
          "set up TLS");
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  // The handshake still proves that the peer holds the certificate's key.
  SSL_CTX_set_cert_verify_callback(
      context, [](X509_STORE_CTX*, void*) { return 1; }, nullptr);
  SSL_CTX_set_max_cert_list(context, max_certificate_size);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
}

std::string peer_fingerprint(SSL* connection) {
  const X509* const certificate = SSL_get0_peer_certificate(connection);
  return fingerprint_of(certificate != nullptr ? X509_get0_pubkey(certificate) : nullptr);
}

}  // namespace trlmdb::replication
