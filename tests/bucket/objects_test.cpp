#include <filesystem>

#include "replication/bucket/objects/s3_replies.hpp"
#include "replication/bucket/objects/settings.hpp"
#include "replication/bucket/sync/syncer.hpp"
#include "replication/bucket/upkeep/attachment.hpp"
#include "replication/bucket/upkeep/bucket_check.hpp"
#include "tests/replication/memory_bucket.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {

using namespace bucket;

BOOST_AUTO_TEST_SUITE(objects_test)

BOOST_AUTO_TEST_CASE(what_is_sealed_opens_only_unchanged_in_its_place_and_with_its_key) {
  const RecoveryKey key = RecoveryKey::generate();
  std::string object = "1234";
  key.seal(object, "name", "plain");
  const std::string sealed = object.substr(4);
  BOOST_TEST(RecoveryKey::parse(" " + key.text() + "\r\n").open(sealed, "name", 4).value_or("") == "plain");
  BOOST_TEST(!key.open(sealed, "other", 4).has_value());
  BOOST_TEST(!key.open(sealed, "name", 0).has_value());
  BOOST_TEST(!RecoveryKey::generate().open(sealed, "name", 4).has_value());
  for (size_t at = 0; at < sealed.size(); at++) {
    std::string changed = sealed;
    changed[at] ^= 1;
    BOOST_TEST(!key.open(changed, "name", 4).has_value());
    BOOST_TEST(!key.open(sealed.substr(0, at), "name", 4).has_value());
  }
}

BOOST_AUTO_TEST_CASE(places_that_could_hide_a_secret_or_leave_the_prefix_are_refused) {
  for (const char* endpoint :
       {"host", "ftp://host", "https://user:secret@host", "https://host/path", "https://", "https://h:0"}) {
    const Error error = failure_of([&] { Site::parse("s3://b/p", endpoint, "r"); });
    BOOST_TEST((error.code() == EINVAL && !contains(error.what(), "secret")), endpoint);
  }
  for (const char* url : {"b/p", "s3://", "s3://b/../p", "s3://b/p?x", "s3://k:secret@b/p", "s3://b/p//q"})
    BOOST_TEST(failure_of([&] { Site::parse(url, "https://host", "r"); }).code() == EINVAL, url);
  BOOST_TEST(Site::parse("s3://b/p/q/", "HTTPS://[::1]:9/", "r").url() == "s3://b/p/q");
}

BOOST_AUTO_TEST_CASE(credentials_are_read_as_a_shell_or_a_profile_has_them) {
  const Credentials expected{"id", "a/b=", ""};
  BOOST_CHECK(Credentials::parse("export AWS_ACCESS_KEY_ID=id\r\nAWS_SECRET_ACCESS_KEY='a/b='") == expected);
  BOOST_CHECK(
      Credentials::parse(
          "[x]\naws_access_key_id=x\n[default]\naws_access_key_id = id\naws_secret_access_key = a/b=\n") ==
      expected);
  BOOST_TEST(failure_of([] { Credentials::parse("AWS_ACCESS_KEY_ID=id"); }).code() == EINVAL);
}

BOOST_AUTO_TEST_CASE(a_listing_must_be_whole_and_in_order) {
  const std::string xml =
      "<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>b&amp;</Key><Size>7</Size>"
      "<LastModified>1970-01-01T00:01:00.000Z</LastModified></Contents></ListBucketResult>";
  const Page page = parse_listing(xml, "a", 100).page;
  BOOST_REQUIRE(page.objects.size() == 1U);
  BOOST_TEST((page.has_more && page.objects[0].name == "b&" && page.objects[0].size == 7 &&
              page.objects[0].age.count() == 40));
  BOOST_TEST(failure_of([&] { parse_listing(xml, "c", 0); }).code() == EBADMSG);
  for (size_t size = 0; size < xml.size(); size++)
    BOOST_TEST(failure_of([&] { parse_listing(xml.substr(0, size), "a", 0); }).code() == EBADMSG);
  BOOST_TEST(failure_of([] { parse_listing("<html>Log in</html>", "", 0); }).code() == EBADMSG);
}

BOOST_FIXTURE_TEST_CASE(a_bucket_of_format_1_is_recovered_whole, StoreFixture) {
  MemoryBucket objects;
  const std::filesystem::path top = fixture("bucket-1/objects");
  for (const auto& file : std::filesystem::recursive_directory_iterator(top)) {
    if (file.is_regular_file()) objects.objects[file.path().lexically_relative(top)] = read_file(file.path());
  }
  const Context context{store,
                        {objects, RecoveryKey::parse(read_file(fixture("bucket-1/key")))},
                        [] { return replication::Uptime{}; },
                        random_number};
  verify_key(context.vault, &store);
  const Checked checked = check_bucket(context, Mending::no);
  BOOST_TEST((checked.faults.empty() && checked.incomplete.empty() && checked.bytes > 0));
  const Listed lease = context.vault.list_page(folder::leases, {}).objects.at(0);
  BOOST_TEST(Lease::decode(context.vault.read(lease.name).plain).node == "b");

  adopt_key(store, context.vault.key());
  Cache cache(context);
  Syncer(context, cache).poll();
  std::string large;
  for (int line = 1; line <= 30000; line++) large += std::to_string(line) + '\n';
  BOOST_CHECK(get(store, "t/large") == large);
  BOOST_TEST(versions(store, "t/pruned") == std::vector<std::string>{"3"});
  BOOST_TEST(versions(store, "t/small") == (std::vector<std::string>{"from a", "from b", "-"}));
  BOOST_TEST(store.read().row_count(Table::directives) == 1U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(a_later_format_is_refused) {
  MemoryBucket objects;
  const Vault vault(objects, RecoveryKey::generate());
  vault.write(vault.mark_name(), Encoder().varint(bucket_format + 1).bytes());
  BOOST_TEST(failure_of([&] { verify_key(vault, nullptr); }).code() == EPROTONOSUPPORT);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
