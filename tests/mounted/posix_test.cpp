#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <future>
#include <set>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

struct Mounted : Sandbox {
  Mounted() { run("up a"); }

  std::string in(std::string_view name) const { return at("a/").append(name); }
  int rename(const char* from, const char* to, unsigned flags) const {
    return ::renameat2(AT_FDCWD, in(from).c_str(), AT_FDCWD, in(to).c_str(), flags) == 0 ? 0 : errno;
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(posix_test, Mounted)

BOOST_AUTO_TEST_CASE(what_is_written_to_a_shared_map_after_close_is_saved) {
  write_file(in("f"), std::string(100'000, '.'));
  void* const map =
      ::mmap(nullptr, 100'000, PROT_READ | PROT_WRITE, MAP_SHARED, File(in("f"), O_RDWR).fd(), 0);
  BOOST_REQUIRE(map != MAP_FAILED);
  std::string_view("mapped").copy(static_cast<char*>(map) + 70'000, 6);
  ::munmap(map, 100'000);
  BOOST_TEST(run("down a; up a; tr -d . < a/f; count a/.versions/f") == "mapped2\n");
}

BOOST_AUTO_TEST_CASE(an_unlinked_or_replaced_file_stays_usable_and_stays_gone) {
  for (const char* removal : {"rm a/f", "echo other > a/g; mv a/g a/f"}) {
    write_file(in("f"), "old");
    {
      const File open(in("f"), O_RDWR);
      run(removal);
      open.write_at(3, std::string(10 << 20, '+'));
      open.sync();
      struct stat status {};
      BOOST_TEST((::fstat(open.fd(), &status) == 0 && status.st_nlink == 0));
      ::posix_fadvise(open.fd(), 0, 0, POSIX_FADV_DONTNEED);
      BOOST_TEST(open.read_at(0, 5) == "old++");
    }
  }
  BOOST_TEST(run("history_of a/f") == "old - old other\n");
}

BOOST_AUTO_TEST_CASE(a_file_can_be_saved_after_its_folder_has_moved) {
  run("mkdir a/d; echo old > a/d/existing");
  {
    const File created(in("d/new"), O_WRONLY | O_CREAT);
    const File existing(in("d/existing"), O_WRONLY | O_TRUNC);
    created.write("half");
    existing.write("half");
    BOOST_TEST(rename("d", "e", 0) == 0);
    created.write(" and half");
    existing.write(" and half");
  }
  BOOST_TEST(run("history_of a/e/new; history_of a/e/existing; ls a; trlmdb conflicts a") ==
             "half and half\nold half and half\ne\n");
}

BOOST_AUTO_TEST_CASE(rename_flags) {
  run("echo file > a/f; mkdir a/d a/e; echo in-d > a/d/x; echo in-e > a/e/x; touch a/e/only");
  BOOST_TEST(rename("f", "d/x", RENAME_NOREPLACE) == EEXIST);
  BOOST_TEST(rename("f", "missing", RENAME_EXCHANGE) == ENOENT);
  BOOST_TEST(rename("d", "e", 0) == ENOTEMPTY);
  BOOST_TEST(rename("d", "e", RENAME_EXCHANGE) == 0);
  BOOST_TEST(rename("f", "e", RENAME_EXCHANGE) == 0);
  const char* const look = "cd a; grep -r '' . | sort | xargs; ls d f | xargs";
  const std::string expected = "./d/x:in-e ./e:file ./f/x:in-d\nd: only x f: x\n";
  BOOST_TEST(run(look) == expected);
  BOOST_TEST(run(std::string("down a; up a; ") + look) == expected);
}

BOOST_AUTO_TEST_CASE(a_folder_that_changes_while_it_is_listed_shows_every_other_name_once) {
  run("touch a/stays-{1..1500} a/goes-{1..1500}");
  std::multiset<std::string> seen;
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(::opendir(in("").c_str()), ::closedir);
  for (int count = 1; const dirent* entry = ::readdir(listing.get()); count++) {
    if (std::string_view(entry->d_name).starts_with("stays")) seen.insert(entry->d_name);
    if (count <= 1500) ::unlink(in("goes-" + std::to_string(count)).c_str());
    if (count % 10 == 0) write_file(in("added-" + std::to_string(count)), "");
  }
  BOOST_TEST(seen.size() == 1500U);
  BOOST_TEST(std::set(seen.begin(), seen.end()).size() == 1500U);
}

BOOST_AUTO_TEST_CASE(holes_can_be_punched_and_found) {
  const File file(in("f"), O_RDWR | O_CREAT);
  BOOST_TEST(::fallocate(file.fd(), 0, 0, 4 << 20) == 0);
  file.write(Random().bytes(3 << 20));
  BOOST_TEST(::fallocate(file.fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1 << 20, 1 << 20) == 0);
  file.sync();
  BOOST_TEST(file.size() == 4U << 20);
  BOOST_TEST(::lseek(file.fd(), 0, SEEK_HOLE) == 1 << 20);
  BOOST_TEST(::lseek(file.fd(), 1 << 20, SEEK_DATA) == 2 << 20);
  BOOST_TEST((::lseek(file.fd(), 3 << 20, SEEK_DATA) == -1 && errno == ENXIO));
}

BOOST_AUTO_TEST_CASE(xattrs_have_flags_and_a_limit) {
  write_file(in("f"), "");
  const auto set = [&](const char* name, size_t size, int flags) {
    return ::setxattr(in("f").c_str(), name, std::string(size, 'v').data(), size, flags) == 0 ? 0 : errno;
  };
  BOOST_TEST(set("user.a", 1, XATTR_REPLACE) == ENODATA);
  BOOST_TEST(set("user.a", 40'000, XATTR_CREATE) == 0);
  BOOST_TEST(set("user.a", 1, XATTR_CREATE) == EEXIST);
  BOOST_TEST(set("user.b", 40'000, 0) == E2BIG);
  BOOST_TEST(set("user.trlmdb.node", 1, 0) == EPERM);
  BOOST_TEST(::getxattr(in("f").c_str(), "user.a", nullptr, 0) == 40'000);
  BOOST_TEST(::removexattr(in("f").c_str(), "user.a") == 0);
  BOOST_TEST(::listxattr(in("f").c_str(), nullptr, 0) == 0);
}

BOOST_AUTO_TEST_CASE(locks_exclude_on_this_node) {
  const File one(in("f"), O_RDWR | O_CREAT);
  const File other(in("f"), O_RDWR);
  BOOST_TEST((one.try_lock(0, File::Lock::exclusive) && !other.try_lock(0, File::Lock::shared)));
  BOOST_TEST((::flock(one.fd(), LOCK_EX) == 0 && ::flock(other.fd(), LOCK_SH | LOCK_NB) != 0));
}

BOOST_AUTO_TEST_CASE(the_mount_works_on_while_a_program_holds_the_write_lock) {
  run("mkdir a/d a/t; echo x > a/t/f; ls a/t");
  Store store(at("a.trlmdb"));
  std::optional<Writer> writer(store.write());
  auto renaming = std::async(std::launch::async, [&] { return rename("d", "e", 0); });
  BOOST_CHECK(renaming.wait_for(std::chrono::milliseconds(200)) == std::future_status::timeout);
  run("cd a/t; cat f; echo y > g; sync g; cat g");
  writer.reset();
  BOOST_TEST(renaming.get() == 0);
}

BOOST_AUTO_TEST_CASE(a_large_value_from_the_library_can_be_read_edited_and_moved) {
  std::string value = Random().bytes(9 << 20);
  Store store(at("a.trlmdb"));
  Writer writer = store.write();
  writer.put(Key("t", "edited"), value);
  writer.put(Key("t", "moved"), value);
  writer.commit();
  BOOST_REQUIRE(eventually([&] { return file_exists(in("t/moved")); }));
  BOOST_TEST(rename("t/moved", "elsewhere", 0) == 0);
  File(in("t/edited"), O_WRONLY).write_at(5, "edit");
  run("down a; up a");
  BOOST_CHECK(read_file(in("elsewhere")) == value);
  BOOST_CHECK(read_file(in("t/edited")) == value.replace(5, 4, "edit"));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
