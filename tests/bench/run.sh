#!/usr/bin/env bash
# Measures trlmdb beside ext4, bindfs, GlusterFS, Syncthing and LMDB. docs/performance.md has the method.
# Usage, as root: run.sh [local|replication|rest|members|engine|scale|work|stalls|history|rules|buckets]...
# ROUNDS sets the repeats (3). TMPDIR chooses the disk. SKIP names systems to leave out.
set -euo pipefail
source=$(cd "$(dirname "$0")/../.." && pwd)
output=$source/build/bench
PATH=$source/build/bin:$source/build/tests/bench:$PATH
# shellcheck source=tests/bench/systems.sh
. "$source/tests/bench/systems.sh"
# shellcheck source=tests/bench/buckets.sh
. "$source/tests/bench/buckets.sh"

# timed METRIC COMMAND...
timed() {
  local start=$EPOCHREALTIME
  "${@:2}" >&2
  echo "$1 $(((${EPOCHREALTIME/./} - ${start/./}) / 100))e-1"
}

anonymous_kib() { awk '/^RssAnon/ { print $2 }' "/proc/$1/status"; }

do_local() {
  trlmdb_bench local a/t "$1" 256
  trlmdb_bench together a 8 $(($1 / 8))
}

# What a laptop pays for a mount with a peer, and what a burst leaves to do: committing, sending and packing.
do_rest() {
  local before after quiet=0 start
  daemons() { pgrep -x 'mount.trlmdb|trlmdb-inotify'; }
  cpu_us() { for daemon in $(daemons); do cat "/proc/$daemon"/task/*/schedstat; done | awk '{ sum += $1 } END { printf "%.0f", sum / 1000 }'; }
  wake_ups() { for daemon in $(daemons); do cat "/proc/$daemon"/task/*/status; done | awk '/^voluntary/ { sum += $2 } END { print sum }'; }
  sleep 5
  before=$(cpu_us) after=$(wake_ups)
  sleep 12
  echo "idle_percent_of_a_core_for_each_node $((($(cpu_us) - before) / 24))e-4"
  echo "idle_wake_ups_a_second_for_each_node $((($(wake_ups) - after) * 10 / 24))e-1"
  start=$(cpu_us)
  trlmdb_bench burst a b 10000 >&2
  after=$(cpu_us)
  echo "cpu_ms_during_a_burst $(((after - start) / 1000))"
  for (( ; quiet < 5; quiet = $(cpu_us) - before < 20000 ? quiet + 1 : 0)); do
    before=$(cpu_us)
    sleep 1
  done
  echo "cpu_ms_until_settled $((($(cpu_us) - start) / 1000))"
  trlmdb umount a
  find a.trlmdb -type f -exec dd if={} iflag=nocache count=0 status=none \;
  timed cold_mount_ms mount.trlmdb a
  timed then_reading_10000_files_ms sh -c 'cat a/burst-* >/dev/null'
}

do_replication() {
  trlmdb_bench lag a b "$1"
  trlmdb_bench burst a b "$2"
  trlmdb_bench transfer a b 256
}

do_catch_up() {
  trlmdb_bench fill a.trlmdb flat 100000
  mount.trlmdb a
  mount.trlmdb b
  token=$(trlmdb invite a --address 127.0.0.1:7440)
  timed catch_up sh -c "trlmdb join b $token && trlmdb wait b" | awk '{ print $1, 1e8 / $2 }'
  trlmdb_bench verify b.trlmdb 100000
}

# do_members yes|no: 50 nodes that joined through the first, with introductions or as a star.
do_members() {
  local node before ticks
  wire() { awk '$1 == "lo:" { print $2 }' /proc/net/dev; }
  cpu_ticks() { awk '$2 == "(mount.trlmdb)" { sum += $14 + $15 } END { print sum }' /proc/[0-9]*/stat; }
  reaches_all() { for node in {1..50}; do await cmp "n2/$1" "n$node/$1"; done; }
  for node in {1..50}; do
    mkdir "n$node.trlmdb"
    printf 'node = n%s\nintroductions = %s\n' "$node" "$1" >"n$node.trlmdb/trlmdb.conf"
    mount.trlmdb "n$node"
    ((node == 1)) || trlmdb join "n$node" "$(trlmdb invite n1 --address 127.0.0.1:7440)" >&2
  done
  timed wait_for_all_ms trlmdb wait n2 --all --timeout 2m
  sleep 15
  before=$(wire) ticks=$(cpu_ticks)
  sleep 12
  echo "idle_percent_of_a_core $((($(cpu_ticks) - ticks) * 10000 / $(getconf CLK_TCK) / 12))e-2"
  local idle=$((($(wire) - before) / 12)) start=$SECONDS
  echo "idle_bytes_a_second $idle"
  before=$(wire)
  for write in {1..20}; do
    echo "$write" >n2/small
    reaches_all small
    sleep 0.2
  done
  echo "bytes_for_a_small_write $((($(wire) - before - idle * (SECONDS - start)) / 20))"
  before=$(wire)
  head -c 8M /dev/urandom >n2/large
  timed large_file_ms reaches_all large
  echo "crossings_of_a_large_file_for_each_member $((($(wire) - before) * 100 / 49 / (8 << 20)))e-2"
}

do_engine() { trlmdb_bench engine a/db "$@"; }

# do_scale SHAPE COUNT NAMES
do_scale() {
  local daemon
  trlmdb_bench fill a.trlmdb "$1" "$2"
  timed mount_ms mount.trlmdb a
  daemon=$(pgrep -x mount.trlmdb)
  [[ $1 == deleted ]] || trlmdb_bench probe a/t "$1" "$2"
  echo "faults_that_read_the_disk $(cut -d' ' -f12 "/proc/$daemon/stat")"
  trlmdb_bench list a/t "$3"
  echo "memory_kib $(anonymous_kib "$daemon")"
  (($2 <= 1000000)) || return 0
  find a/t -size +1 >/dev/null
  echo "memory_with_every_inode_held_kib $(anonymous_kib "$daemon")"
}

do_work() {
  export GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=bench
  timed untar_ms tar -C a -xf "$output/tree.tar"
  for tree in linux boost; do diff -r "/usr/include/$tree" "a/$tree" >&2; done
  (cd a && git init -q && git add . && git -c gc.auto=0 commit -qm tree && git status) >&2
  timed git_status_ms git -C a status --porcelain
  timed grep_ms grep -rl 'IPPROTO_TCP' a/linux a/boost
  timed rm_ms rm -r a/linux a/boost
}

do_stalls() {
  during() { trlmdb_bench worst_wait a/unrelated "$1_ms" "$2"; }
  mkdir -p a/t/from
  during creating_50000_files 'cd a/t/from && seq 50000 | xargs touch'
  during renaming_them 'mv a/t/from a/t/to'
  during removing_them 'rm -r a/t/to'
  during writing_400_MiB 'head -c 400M /dev/urandom >a/large'
  during scattered_edits_in_it 'trlmdb_bench scatter a/large'
}

field() { trlmdb status "$1" --json | grep -oP "\"$2\":\K[0-9]+"; }

# Waits until the mount has had time to pack, and has stopped doing so.
settled_bytes() {
  local before=-1 now
  while sleep 5 && now=$(field a used_bytes) && ((now != before)); do before=$now; done
  echo "$now"
}

compacted_bytes() {
  trlmdb umount a && trlmdb compact a.trlmdb >&2 && mount.trlmdb a
  field a size
}

# do_history trlmdb|git SHAPE STEPS
do_history() {
  local settled compacted
  if [[ $1 == git ]]; then
    export GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=bench
    git init -q a
    trlmdb_bench history a "$2" "$3" 'cd a && git add -A && git -c gc.auto=0 commit -q --allow-empty -m save'
    git -C a gc -q
    settled=$(cat a/.git/objects/pack/*.{pack,idx} | wc -c) compacted=$settled
  else
    mount.trlmdb a
    trlmdb_bench history a "$2" "$3" :
    settled=$(settled_bytes) compacted=$(compacted_bytes)
    trlmdb check a >&2
    [[ $2 != autosaves ]] || trlmdb_bench slowest_read a/.versions/note.md
  fi
  echo "in_use_kib $((settled >> 10))"
  echo "compacted_kib $((compacted >> 10))"
}

do_rename() {
  local before
  mount.trlmdb a
  mkdir a/folder
  trlmdb_bench burst a/folder a/folder 50000 >&2
  before=$(compacted_bytes)
  mv a/folder a/renamed
  echo "bytes_for_each_file $((($(compacted_bytes) - before) / 50000))"
}

# do_sqlite [RULE]...: 1,000 commits to a database of 244 KiB.
do_sqlite() {
  mount.trlmdb a
  for rule; do eval "trlmdb rule add a $rule" >&2; done
  sqlite3 a/db 'create table t(k integer primary key, v); insert into t select value, hex(randomblob(100)) from generate_series(1, 1120)'
  for key in {1..1000}; do echo "update t set v = hex(randomblob(100)) where k = $key;"; done | sqlite3 a/db
  echo "in_use_kib $(($(settled_bytes) >> 10))"
}

do_rules() {
  mount.trlmdb a
  for ((rule = 0; rule < $1; rule += 4)); do
    trlmdb rule add a local "*.ext$rule" && trlmdb rule add a local "/dir$rule/**/cache"
    trlmdb rule add a no-history "build-$rule/" && trlmdb rule add a no-history "log${rule}_[0-9]*"
  done >&2
  do_local 10000
}

# In namespaces of its own, which have only loopback and take every mount and process with them.
if [[ ${1:-} == --inside ]]; then
  ip link set lo up
  [[ $2 == none ]] || "start_$2" >&2
  "do_$3" "${@:4}"
  exit
fi

# measure SECTION LABEL SYSTEM WORKLOAD [ARGUMENTS]
measure() {
  local folder
  [[ " ${SKIP:-} " != *" $3 "* ]] || return 0
  echo "$1: $2" >&2
  folder=$(mktemp -d)
  sync
  (cd "$folder" && unshare --net --mount --pid --fork --mount-proc --kill-child "$source/tests/bench/run.sh" --inside "${@:3}") \
    2>"$output/log" | sed "s/^/$1 $2 /" >>"$output/results" || {
    cat "$output/log" >&2
    exit 1
  }
  rm -rf "$folder"
}

# The slow systems run once, and with fewer files.
section_local() {
  for system in trlmdb trlmdb_alone ceiling bindfs ext4; do measure local "$system" "$system" local 10000; done
  ((round > 0)) || measure local glusterfs glusterfs local 1000
}

section_replication() {
  measure replication trlmdb trlmdb replication 200 10000
  measure replication trlmdb none catch_up
  measure replication trlmdb_delayed trlmdb_delayed replication 10 10000
  ((round > 0)) || measure replication syncthing syncthing replication 15 10000
  ((round > 0)) || measure replication glusterfs glusterfs replication 30 1000
}

section_rest() { measure rest trlmdb trlmdb rest; }

section_members() {
  measure 50_members trlmdb none members yes
  measure 50_members star none members no
}

section_engine() {
  for _ in 1 2 3; do
    for system in trlmdb lmdb; do measure engine_1000_keys "$system" ext4 engine "$system" 1000; done
  done
  for system in trlmdb lmdb; do measure engine_1000000_keys "$system" ext4 engine "$system" 1000000; done
}

section_scale() {
  ((round == 0)) || return 0
  for shape in flat deep; do
    for count in 10000000 1000000; do measure "scale_$shape" "$count" none scale "$shape" "$count" "$count"; done
  done
  for count in 1000000 100000; do measure scale_versions "$count" none scale versions "$count" 1; done
  for count in 1000000 0; do measure scale_deleted "$count" none scale deleted $((count + 10)) 10; done
}

section_work() {
  tar -C /usr/include -cf "$output/tree.tar" linux boost
  for system in trlmdb bindfs ext4; do measure work "$system" "$system" work; done
}

section_stalls() {
  for system in trlmdb bindfs; do measure worst_unrelated_open "$system" "$system" stalls; done
}

section_history() {
  ((round == 0)) || return 0
  for system in trlmdb git; do measure 2000_autosaves "$system" none history "$system" autosaves 2000; done
  for system in trlmdb git; do measure 1131_commits_to_a_manual "$system" none history "$system" manual 1131; done
  measure renaming_50000_files trlmdb none rename
  measure 1000_sqlite_commits preset none sqlite '--preset sqlite'
  measure 1000_sqlite_commits and_no_history none sqlite '--preset sqlite' 'no-history db'
  measure 1000_sqlite_commits no_rule none sqlite
}

section_rules() {
  for count in 1000 0; do measure rules "$count" none rules "$count"; done
}

section_buckets() {
  "$source/tests/bucket/s3-server.sh" unpack >&2
  for system in trlmdb curl restic; do measure bucket "$system" s3 transfer "$system"; done
  ((round > 0)) || measure bucket_requests trlmdb s3 requests
}

((EUID == 0)) || exec sudo --preserve-env=ROUNDS,TMPDIR,SKIP "$0" "$@"
"$source/mount-tools/install-packages.sh" build bench
cmake -S "$source" --preset default >/dev/null
cmake --build "$source/build" --parallel "$(nproc)" --target trlmdb_mount trlmdb_cli trlmdb_bench trlmdb_ceiling s3_proxy >&2
mkdir -p "$output"
: >"$output/results"
(($#)) || set -- local replication rest members engine scale work stalls history rules buckets
for section in "$@"; do
  for ((round = 0; round < ${ROUNDS:-3}; round++)); do "section_$section"; done
done
trlmdb_bench report "$output/results" "$output/performance.svg" | tee "$output/report.md"
