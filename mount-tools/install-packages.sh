#!/usr/bin/env bash
# Installs the packages that are missing, on Debian and Ubuntu, as root or through sudo. Elsewhere it names them.
# Usage: install-packages.sh build|test|lint|fuzz|bench...
set -euo pipefail

# Of a|b, the first that the system offers is taken. If the last is empty, tests can do without and say so.
declare -A packages=(
  [build]="g++ cmake ninja-build ccache pkgconf fuse3 libfuse3-dev liblmdb-dev libboost1.81-dev|libboost-dev
           libboost-json1.81-dev|libboost-json-dev libssl-dev libsodium-dev libxxhash-dev libzstd-dev libcli11-dev
           libspdlog-dev libfmt-dev libgit2-dev libcurl4-openssl-dev libpugixml-dev ca-certificates"
  [test]="libboost-test1.81-dev|libboost-test-dev attr btrfs-progs chromium| chromium-driver| curl dpkg-dev e2fsprogs file
          fio fonts-dejavu-core git groff-base inotify-tools iproute2 jq make openssl patch procps python3 rsync sqlite3
          strace vim-tiny zsh"
  [lint]="git clang-format-16 clang-tidy-16 shellcheck"
  [fuzz]="clang-16 libclang-rt-16-dev"
  [bench]="libboost-test1.81-dev|libboost-test-dev attr bindfs curl dpkg-dev git glusterfs-client glusterfs-server iproute2
           jq openssl procps python3 restic sqlite3 syncthing"
)
command -v npm >/dev/null || packages[lint]+=" npm"

name_missing_libraries() {
  local missing=() name
  for name in c++ cmake ninja pkg-config fusermount3; do command -v "$name" >/dev/null || missing+=("$name"); done
  for name in fuse3 lmdb openssl libsodium libxxhash libzstd spdlog fmt libgit2 libcurl pugixml; do
    pkg-config --exists "$name" 2>/dev/null || missing+=("$name")
  done
  for name in 'Boost 1.81 or later:boost/json.hpp' CLI11:CLI/CLI.hpp; do
    c++ -std=c++20 -E -x c++ - <<<"#include <${name#*:}>" &>/dev/null || missing+=("${name%:*}")
  done
  ((${#missing[@]})) || return 0
  echo "This system has no apt-get. Install these, with their development files, and run this again:" >&2
  printf '  %s\n' "${missing[@]}" >&2
  return 1
}

is_installed() { dpkg-query -Wf '${db:Status-Status}\n' "$@" 2>/dev/null | grep -x installed >/dev/null; }
is_offered() { [[ $(LC_ALL=C apt-cache policy "$1") =~ Candidate:\ [0-9] ]]; }

if ! command -v apt-get >/dev/null; then
  name_missing_libraries
  exit
fi

wanted=()
for group in "$@"; do
  for choices in ${packages[$group]}; do
    IFS='|' read -ra names <<<"$choices"
    (set +o pipefail && is_installed "${names[@]}") || wanted+=("$choices")
  done
done
((${#wanted[@]})) || exit 0

as_root=()
((EUID == 0)) || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
missing=()
for choices in "${wanted[@]}"; do
  name=${choices%%|*}
  is_offered "$name" || name=${choices##*|}
  [[ ! $name ]] || missing+=("$name")
done
((${#missing[@]})) || exit 0
echo "Installing ${missing[*]}"
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
