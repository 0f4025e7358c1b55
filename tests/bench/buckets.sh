# The workloads that use an S3 server, which shares the machine's cores.
PREFIX=bench
: "${source:?}"
large_mib=512

start_s3() {
  "$source/tests/bucket/s3-server.sh" start server
  # shellcheck source=tests/bucket/s3.sh
  . "$source/tests/bucket/s3.sh"
}

# rate METRIC COMMAND...
rate() { timed "$@" | awk -v mib="$large_mib" '{ print $1 "_MiB_a_second", mib * 1000 / $2 }'; }

eventually() { await eval "$1"; }
upload_trlmdb() { add a && sync_all a; }
download_trlmdb() { cat b/large >/dev/null; }
download_curl() { s3_get large >/dev/null; }

# do_transfer trlmdb|curl|restic
do_transfer() {
  head -c "${large_mib}M" /dev/urandom >large
  sync large
  case $1 in
    curl)
      rate up s3_put large large
      rate down download_curl
      ;;
    restic)
      export RESTIC_REPOSITORY=s3:$S3/test/restic RESTIC_PASSWORD=bench RESTIC_CACHE_DIR=$PWD/cache
      restic init >&2
      rate up restic backup large
      rate down restic restore latest --target restored
      cmp large restored/large >&2
      ;;
    trlmdb)
      mount.trlmdb a
      cp large a/ && sync a/large && trlmdb check a >&2
      rate up upload_trlmdb
      add b && echo 'cache_size = 200M' >b.trlmdb/trlmdb.conf && mount.trlmdb b && sync_all b
      [[ $(cached b/large) == no ]]
      while for daemon in $(pgrep -x mount.trlmdb); do anonymous_kib "$daemon"; done; do sleep 0.05; done >memory &
      rate down download_trlmdb
      cmp large b/large >&2
      head -c "${large_mib}M" /dev/urandom >b/other && sync_all b a
      echo "peak_memory_mib $(($(sort -n memory | tail -1) >> 10))"
      ;;
  esac
}

do_requests() {
  local BUILD=$source/build PORT5=9001
  start_proxy
  add a && echo 'bucket_poll = 1s' >a.trlmdb/trlmdb.conf && mount.trlmdb a && sync_all a
  : >requests
  sleep 10
  echo "for_10_idle_polls $(wc -l <requests)"
  trlmdb umount a && rm a.trlmdb/trlmdb.conf && mount.trlmdb a && mkdir a/t
  : >requests
  trlmdb_bench burst a/t a/t 10000 >&2
  sync_all a
  echo "for_10000_small_files $(wc -l <requests)"
}
