# For scripts that use the server of s3-server.sh. Objects are named from below $PREFIX in the bucket "test".
export AWS_ACCESS_KEY_ID=tests-access-key AWS_SECRET_ACCESS_KEY=tests-secret-key
S3=http://127.0.0.1:9000

# s3_request METHOD PATH [CURL OPTIONS]
s3_request() {
  curl --disable --silent --show-error --fail --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 \
    --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' \
    --request "$1" "$S3/test/$2" "${@:3}"
}
s3_get() { s3_request GET "$PREFIX/$1"; }
s3_put() { s3_request PUT "$PREFIX/$1" --upload-file "$2"; }
s3_delete() { for name in "$@"; do s3_request DELETE "$PREFIX/$name"; done; }

# listing [FOLDER]: names and sizes, of up to 1,000 objects.
listing() {
  s3_request GET "?list-type=2&prefix=$PREFIX%2F${1:-}" | sed 's/<Contents>/\n/g' |
    sed -n "s|.*<Key>$PREFIX/\(.*\)</Key>.*<Size>\(.*\)</Size>.*|\1 \2|p"
}
objects() { listing "$@" | cut -d' ' -f1; }
largest() { listing "$@" | sort -k2 -n | tail -1 | cut -d' ' -f1; }
bucket_mib() { listing | awk '{ sum += $2 } END { print int(sum / 1048576) }'; }

# spoil OBJECT: changes eight bytes of it.
spoil() {
  s3_get "$1" >spoiled
  printf 'spoiled!' | dd of=spoiled bs=1 seek=30 conv=notrunc status=none
  s3_put "$1" spoiled
}

# add NAME [OPTIONS]: the first node makes the key, which goes to the file `key`.
add() {
  local command=(trlmdb bucket add "$1" "s3://test/$PREFIX" --endpoint "${ENDPOINT:-$S3}" "${@:2}")
  if [[ -e key ]]; then "${command[@]}" --key - <key; else "${command[@]}" --json | jq -r .key >key; fi
}

# node NAME [SETTING...]: mounts a node that has the bucket.
node() {
  mkdir -p "$1.trlmdb"
  printf '%s\n' "node = $1" "${@:2}" >"$1.trlmdb/trlmdb.conf"
  add "$1"
  up "$1" "${OPTIONS:-}"
}

sync_all() { for name in "$@"; do trlmdb wait "$name" --timeout 90s; done; }
bucket_of() { status "$1" ".peers[] | select(.protocol == \"bucket\") | $2"; }
cached() { getfattr --only-values -n user.trlmdb.cached "$1"; }

# Nodes that are added from here on go through s3_proxy.cpp, which notes each request in `requests`.
start_proxy() {
  : >fault
  : >requests
  "$BUILD/tests/s3_proxy" "$PORT5" 9000 fault requests &
  disown
  ENDPOINT=http://127.0.0.1:$PORT5
  eventually "[[ \$(ss -Hltn sport = $PORT5) ]]"
}

# fault [WHAT [PATTERN [TIMES]]]: for the requests whose first line matches.
fault() {
  echo "${1:-none} ${2:-.} ${3:-1000000} $RANDOM" >fault.new
  mv fault.new fault
}
uploaded_mib() { awk '{ sum += $NF } END { print int(sum / 1048576) }' requests; }
