#!/usr/bin/env bash
# Installs the Debian packages that are missing, as root or through sudo.
# Usage: install-packages.sh build|test|lint|fuzz|bench...
set -euo pipefail

declare -A packages=(
  [build]="g++ cmake ninja-build ccache pkg-config fuse3 libfuse3-dev liblmdb-dev libboost1.81-dev
           libboost-json1.81-dev libssl-dev libsodium-dev libxxhash-dev libzstd-dev libcli11-dev
           libspdlog-dev libfmt-dev libgit2-dev libcurl4-openssl-dev libpugixml-dev"
  [test]="libboost-test1.81-dev attr btrfs-progs curl dpkg-dev e2fsprogs file fio git groff-base inotify-tools iproute2 jq make
          openssl patch procps python3 rsync sqlite3 strace vim-tiny zsh"
  [lint]="git clang-format-16 clang-tidy-16 shellcheck"
  [fuzz]="clang-16 libclang-rt-16-dev"
  [bench]="libboost-test1.81-dev attr bindfs curl dpkg-dev git glusterfs-client glusterfs-server iproute2 jq
           openssl procps python3 restic sqlite3 syncthing"
)

missing=()
for group in "$@"; do
  for package in ${packages[$group]}; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
done
((${#missing[@]})) || exit 0

as_root=()
((EUID == 0)) || as_root=(sudo)
echo "Installing ${missing[*]}"
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
