#!/usr/bin/env bash
# Installs the packages, builds trlmdb, installs it in /usr/local and mounts DIR.
# With DIR2 it mounts a second node there, which syncs with the first over loopback.
set -euo pipefail

if (($# < 1 || $# > 2)) || [[ $1 == -* ]]; then
  echo "usage: $0 DIR [DIR2]" >&2
  exit 2
fi
source=$(cd "$(dirname "$0")/.." && pwd)
as_root=()
((EUID == 0)) || as_root=(sudo)

"$source/mount-tools/install-packages.sh" build
[[ -f $source/build/CMakeCache.txt ]] || cmake -S "$source" -B "$source/build" -G Ninja >/dev/null
cmake --build "$source/build" --parallel "$(nproc)" --target trlmdb_shared trlmdb_mount trlmdb_cli trlmdb_replicator
"${as_root[@]}" cmake --install "$source/build" --prefix /usr/local >/dev/null
PATH=/usr/local/bin:$PATH

mount_node() {
  [[ $(findmnt -no FSTYPE --mountpoint "$1") == fuse.trlmdb ]] && stat -f "$1" &>/dev/null && return
  if [[ ${SUDO_UID:-0} == 0 ]]; then
    mount.trlmdb "$1"
  else
    # Whoever typed sudo wants to use the mount as themselves.
    mount.trlmdb "$1" -o allow_other
    chown "$SUDO_UID:$SUDO_GID" "$1"
  fi
}

pair() {
  local port token
  for port in {7440..7499}; do
    (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null || break
  done
  token=$(trlmdb invite "$1" --address "127.0.0.1:$port")
  trlmdb join "$2" - <<<"$token"
}

for dir in "$@"; do mount_node "$dir"; done
if (($# == 2)); then
  [[ $(trlmdb peer list "$2") ]] || pair "$1" "$2"
  trlmdb wait "$2"
fi

cat <<TEXT

Mounted: $*. Try:
  echo hello > $1/motd; cat ${2:-$1}/motd; ls $1/.versions/motd
\`trlmdb umount DIR\` unmounts, and \`mount.trlmdb DIR\` mounts again.
TEXT
