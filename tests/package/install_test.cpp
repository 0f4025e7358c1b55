#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

// consumer FOLDER CMAKE_CODE [CMAKE OPTIONS]: builds both examples in a project of their own.
const std::string with_consumer = R"sh(
    consumer() {
      mkdir $1; cp "$SOURCE"/engine/api/examples/* $1
      echo "cmake_minimum_required(VERSION 3.25)
        project(consumer C CXX)
        set(CMAKE_CXX_STANDARD 20)
        $2
        add_executable(in_c history.c)
        target_link_libraries(in_c trlmdb::static)
        add_executable(in_cpp history.cpp)
        target_link_libraries(in_cpp trlmdb::trlmdb)" > $1/CMakeLists.txt
      cmake -G Ninja -S $1 -B $1 "${@:3}"; cmake --build $1 --parallel "$(nproc)"
    }
  )sh";

}  // namespace

BOOST_FIXTURE_TEST_SUITE(install_test, Sandbox)

BOOST_AUTO_TEST_CASE(the_debian_package_works_away_from_the_checkout) {
  run(R"sh(
    (cd "$BUILD"; cpack -B "$SANDBOX/package"); dpkg-deb -x package/trlmdb_*.deb root
    dpkg-deb -f package/trlmdb_*.deb Depends | grep fuse3 | grep -q liblmdb0
    PATH=$SANDBOX/root/usr/bin:/usr/bin:/bin; cd root/usr
    for program in bin/* sbin/mount.trlmdb sbin/mount.fuse.trlmdb libexec/trlmdb/replicator; do $program --version | grep -q ' 1\.'; done
    ls {lib/systemd/system,share/systemd/user}/trlmdb@.service include/trlmdb.h; zsh -n share/zsh/vendor-completions/_trlmdb
    for page in share/man/man?/*; do same "$(cd share/man; groff -man -ww -z "../../$page" 2>&1)" ''; done
    . share/bash-completion/completions/trlmdb
    completes() { COMP_WORDS=("${@:2}") COMP_CWORD=$(($# - 2)); $1 $2 || true; echo "${COMPREPLY[*]}"; }
    same "$(completes _trlmdb trlmdb res), $(completes _trlmdb trlmdb peer r), $(completes _trlmdb trlmdb prune --k)" 'restore resolve, remove, --keep-last'
    same "$(completes _mount_trlmdb mount.trlmdb a -o ro,max)" ro,max_size=
    cd "$SANDBOX"; root/usr/sbin/mount.trlmdb a; echo x > a/f; same "$(trlmdb get a '' f)" x
  )sh");
}

BOOST_AUTO_TEST_CASE(programs_build_against_the_installed_library_and_run_beside_a_mount) {
  run(with_consumer + R"sh(
    cmake --install "$BUILD" --prefix "$SANDBOX/prefix"; examples=prefix/share/doc/trlmdb/examples
    export PKG_CONFIG_PATH=$(dirname "$(find "$SANDBOX/prefix" -name trlmdb.pc)")
    cc -std=c99 -Wall -Wpedantic -Werror $examples/history.c $(pkg-config --cflags --libs trlmdb) -o with_pkg_config
    # Every header of release 1, whose names the C++ example uses too.
    printf '#include <trlmdb/%s.hpp>\n' arrivals block{,_builder,_importer,_reader,s} check codec commit{_watcher,ter} \
      content_editor copy entry environment error file free_list hash history journal{,ed_store} keys lineage locks log \
      moment operation original path progress prune restore space stamp store text transaction tree values writer > old.cpp
    c++ -std=c++20 -fsyntax-only $(pkg-config --cflags trlmdb) old.cpp
    consumer found "find_package(trlmdb 1 REQUIRED)" -DCMAKE_PREFIX_PATH="$SANDBOX/prefix"
    two_nodes; mkdir a/config; echo shell > a/config/motd
    LD_LIBRARY_PATH=$PKG_CONFIG_PATH/.. ./with_pkg_config a.trlmdb pkg-config
    found/in_c a.trlmdb c
    same "$(found/in_cpp a.trlmdb c++ | cut -d ' ' -f 2 | xargs)" 'shell pkg-config c c++'
    holds a/config/motd c++; holds b/config/motd c++
  )sh");
}

BOOST_AUTO_TEST_CASE(a_project_can_embed_the_library_from_git) {
  run(with_consumer + R"sh(
    export GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=test
    git init -q -b main origin; cp -r "$SOURCE"/{CMakeLists.txt,engine} origin; git -C origin add .; git -C origin commit -qm copy
    consumer embedded "include(FetchContent)
      FetchContent_Declare(trlmdb GIT_REPOSITORY file://$SANDBOX/origin GIT_TAG main)
      FetchContent_MakeAvailable(trlmdb)"
    mkdir store; embedded/in_c store c
    same "$(embedded/in_cpp store c++ | cut -d ' ' -f 2 | xargs)" 'c c++'
  )sh");
}

BOOST_AUTO_TEST_CASE(without_apt_the_missing_libraries_are_named) {
  run(R"sh(
    mkdir bin; ln -s "$(command -v bash)" "$(command -v pkg-config)" bin
    try() { PATH=$SANDBOX/bin PKG_CONFIG_LIBDIR=$SANDBOX "$SOURCE/mount-tools/install-packages.sh" build; }
    for name in cmake lmdb libgit2 Boost; do fails 1 "^  $name" try; done
  )sh");
}

BOOST_AUTO_TEST_CASE(git_ignores_the_stores_of_the_quickstart) {
  run(R"sh(
    git init -q .; cp "$SOURCE/.gitignore" .; two_nodes; echo x > a/f; ls a.trlmdb/node.key
    same "$(git status --porcelain -uall a b a.trlmdb b.trlmdb)" ''
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
