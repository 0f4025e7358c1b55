# What every script that a Sandbox runs begins with. Node NAME is the mount NAME of NAME.trlmdb.
set -Eeuo pipefail
shopt -s inherit_errexit
# A failure inside $(...) does not end the script when that is an argument, so it leaves a mark for `same`.
trap 'echo "failed with status $?: $BASH_COMMAND" >&2; : >"$0.failed"' ERR
umask 022
cd "$SANDBOX"
export PATH=$BUILD/bin:$PATH:/usr/sbin:/sbin LC_ALL=C TZ=UTC HOME=$SANDBOX
export ASAN_OPTIONS=log_path=$SANDBOX/sanitizer UBSAN_OPTIONS=log_path=$SANDBOX/sanitizer
export TSAN_OPTIONS=log_path=$SANDBOX/sanitizer
export LSAN_OPTIONS=suppressions=$SOURCE/tests/support/leaks.txt:print_suppressions=0

die() {
  echo "$*" >&2
  exit 1
}

# same ACTUAL EXPECTED
same() {
  [[ ! -e $0.failed ]] || die "a command failed before '$1' could be compared"
  [[ $1 == "$2" ]] || die "expected '$2' but got '$1'"
}

# below ACTUAL LIMIT
below() {
  [[ $1 && ! -e $0.failed ]] || die "a command failed before '$1' could be compared"
  (($1 < $2)) || die "expected less than $2 but got $1"
}

# fails STATUS PATTERN COMMAND...: it exits so, and says why. STATUS may be "any".
fails() {
  local status=0 output
  output=$(trap - ERR && "${@:3}" 2>&1) || status=$?
  [[ $status != 0 && ($1 == any || $1 == "$status") ]] || die "'${*:3}' exited with $status, not $1: $output"
  grep -qE -- "$2" <<<"$output" || die "'${*:3}' did not say '$2' but: $output"
}

# eventually CODE [SECONDS]: polls until it succeeds.
eventually() {
  local deadline=$((SECONDS + ${2:-30} * (SANITIZED ? 3 : 1)))
  until (eval "$1") &>/dev/null; do
    ((SECONDS < deadline)) || die "never true: $1"
    sleep 0.02
  done
}

holds() { eventually "[[ \$(cat $1) == '$2' ]]"; }
is_mounted() { grep -qF " $SANDBOX/$1 " /proc/self/mountinfo; }
count() { find "$1" -mindepth 1 -maxdepth 1 | wc -l; }
noise() { head -c "$1" /dev/urandom; }
status() { trlmdb status "$1" --json | jq -r "$2"; }
anonymous_kib() { awk '/^RssAnon/ { print $2 }' "/proc/$(<"$1.pid")/status"; }
# watch_memory NAME: samples the daemon's anonymous memory from now on, for peak_kib NAME.
watch_memory() { while anonymous_kib "$1" 2>/dev/null; do sleep 0.02; done >"$1.memory" & }
peak_kib() { sort -n "$1.memory" | tail -1; }

# writing SOURCE FILE: copies it, and keeps FILE open and unsaved until finish_writing.
writing() {
  rm -f written may-close
  { cat "$1" && touch written && eventually '[[ -e may-close ]]'; } | dd of="$2" bs=1M status=none &
  writer=$!
  eventually '[[ -e written ]]'
}
finish_writing() { touch may-close && wait "$writer"; }

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }

# The versions of a file on one line, with - for a delete.
history_of() {
  local version contents=()
  for version in "$(dirname "$1")/.versions/$(basename "$1")"/2*; do
    if [[ $version == *.deleted ]]; then contents+=(-); else contents+=("$(<"$version")"); fi
  done
  echo "${contents[*]}"
}

# up NAME [OPTIONS]: the daemon's id goes to NAME.pid, and its log to NAME.log. LAUNCHER may run it.
up() {
  rm -f "$1.log"
  ${LAUNCHER:-} mount.trlmdb "${STORE:-$1.trlmdb}" "$1" -v -o "foreground,${2:-}" >"$1.log" 2>&1 &
  echo $! >"$1.pid"
  disown
  eventually "grep -q '^mount.trlmdb: mounted' $1.log"
}

down() {
  local name
  for name in "$@"; do trlmdb umount "$name"; done
}

has_ended() { ! grep -qs '^State:.[^Z]' "/proc/$1/status"; }

crash() {
  kill -KILL "$(<"$1.pid")"
  eventually "has_ended $(<"$1.pid")"
}

# pair INVITER JOINER [ADDRESS]
pair() {
  trlmdb join "$2" "$(trlmdb invite "$1" --address "${3:-127.0.0.1:$PORT1}" --name "$1")" --name "$2" >/dev/null
}

two_nodes() {
  up a
  up b
  pair a b
  trlmdb wait b
}

# Other users may not be able to reach the build.
share_programs() {
  cp -r "$BUILD/bin" programs
  PATH=$SANDBOX/programs:$PATH
}

unmount_all() {
  local mount_point
  awk -v top="$SANDBOX/" 'index($2, top) == 1 { print $2 }' /proc/self/mounts | tac | while read -r mount_point; do
    mount_point=$(printf '%b' "${mount_point//\\/\\0}")
    timeout 10 trlmdb umount "$mount_point" 2>/dev/null || umount -f -l "$mount_point" 2>/dev/null ||
      fusermount3 -uz "$mount_point" 2>/dev/null || true
  done
}

# marked_noise TEXT: several chunks. It holds the text twice, since a chunk may end inside one.
marked_noise() {
  noise 100K
  echo "$1 $1"
  noise 100K
}

# is_erased NAME TEXT: it is in no file of the node's store.
is_erased() { ! grep -rlaF -D skip "$2" "$1.trlmdb" >&2; }

# damage STORE TEXT: changes every copy of the text in the data file.
damage() {
  local offset
  grep -obaF "$2" "$1/data.mdb" | cut -d: -f1 | while read -r offset; do
    printf '?' | dd of="$1/data.mdb" bs=1 seek="$offset" conv=notrunc status=none
  done
}
