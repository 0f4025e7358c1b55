#!/usr/bin/env bash
# Ceph's radosgw as the S3 server of the tests and the benchmark. Its packages are unpacked under build/, so
# the machine gets no service. It keeps its objects in memory.
# Usage: s3-server.sh unpack
#        s3-server.sh start FOLDER   in a network namespace of its own; the daemons' ids go to FOLDER/pids
set -euo pipefail
source=$(cd "$(dirname "$0")/../.." && pwd)
root=$source/build/ceph

unpack() {
  [[ ! -e $root/unpacked ]] || return 0
  echo "Unpacking Ceph into $root"
  mkdir -p "$root/packages" && cd "$root/packages"
  apt-cache show radosgw &>/dev/null || $( ((EUID == 0)) || echo sudo) apt-get update -qq
  local wanted
  mapfile -t wanted < <(apt-get install --simulate --no-install-recommends ceph-mon ceph-osd radosgw | sed -n 's/^Inst \([^ ]*\).*/\1/p')
  ((${#wanted[@]} == 0)) || apt-get download -qq -o APT::Sandbox::User="$(id -un)" "${wanted[@]}"
  find . -name '*.deb' -exec dpkg-deb --extract {} "$root" \;
  rm -r "$root/packages"
  touch "$root/unpacked"
}

write_configuration() {
  local plugins=$libraries
  [[ -d $plugins/rados-classes ]] || plugins=${plugins#"$root"}
  cat <<END
[global]
fsid = $cluster
mon_host = v2:127.0.0.1:3300
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
# With no authentication there is no secure mode, for which the gateway would wait for ever.
ms_mon_client_mode = crc
$(printf 'auth_%s_required = none\n' client cluster service)
$(printf "%s = $PWD\n" run_dir crash_dir rgw_data)
keyring = $PWD/keyring
log_file = $PWD/\$name.log
mon_cluster_log_file = $PWD/cluster.log
mon_data = $PWD/mon
mon_data_avail_crit = 0
paxos_min_wait = 0.001
paxos_propose_interval = 0.01

osd_data = $PWD/osd
osd_objectstore = memstore
memstore_device_bytes = $((8 << 30))
osd_crush_chooseleaf_type = 0
$(printf 'osd_pool_default_%s = 1\n' size min_size pg_num pgp_num)
osd_pool_default_pg_autoscale_mode = off
osd_class_dir = $plugins/rados-classes
plugin_dir = $plugins/ceph
erasure_code_dir = $plugins/ceph/erasure-code

rgw_frontends = beast tcp_nodelay=1 endpoint=127.0.0.1:9000 ssl_endpoint=127.0.0.1:9443 ssl_certificate=$PWD/certificate.pem ssl_private_key=$PWD/key.pem
rgw_dns_name = localhost
rgw_thread_pool_size = 16
$(printf 'rgw_%s = 1\n' num_control_oids gc_max_objs lc_max_objs)
END
}

launch() {
  "$@" --foreground &
  echo $! >>pids
}

start_daemons() {
  local osd
  osd=$(</proc/sys/kernel/random/uuid)
  export CEPH_CONF=$PWD/ceph.conf PATH=$root/usr/bin:$PATH PYTHONPATH=$root/usr/lib/python3/dist-packages
  export LD_LIBRARY_PATH=$root/usr/lib:$libraries:$libraries/ceph:${libraries/\/usr\/lib\///lib/}
  monmaptool monmap --create --fsid "$cluster" --addv only '[v2:127.0.0.1:3300]'
  ceph-mon --id only --mkfs --monmap monmap
  launch ceph-mon --id only
  timeout 60 /usr/bin/python3 "$(command -v ceph)" osd new "$osd"
  ceph-osd --id 0 --mkfs --osd-uuid "$osd"
  launch ceph-osd --id 0
  timeout 60 radosgw-admin user create --uid tests --display-name tests --access-key "$AWS_ACCESS_KEY_ID" \
    --secret "$AWS_SECRET_ACCESS_KEY"
  launch radosgw
}

start() {
  [[ -e $root/unpacked ]] || { echo "first run: $0 unpack" >&2 && exit 1; }
  [[ $(ip -o address show scope global) == '' ]] || { echo "this needs a network namespace of its own" >&2 && exit 1; }
  # shellcheck source=tests/bucket/s3.sh
  . "$source/tests/bucket/s3.sh"
  ip link set lo up
  mkdir -p "$1"/{mon,osd} && cd "$1"
  cluster=$(</proc/sys/kernel/random/uuid)
  libraries=$root/usr/lib/$(dpkg-architecture -qDEB_HOST_MULTIARCH)
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost \
    -addext subjectAltName=DNS:localhost -keyout key.pem -out certificate.pem 2>/dev/null
  write_configuration >ceph.conf
  (start_daemons) &>start.log
  until s3_request PUT '' --data '' 2>/dev/null; do
    ((SECONDS < 120)) || { tail ./*.log >&2 && exit 1; }
    sleep 0.1
  done
}

case ${1:-} in
  unpack) unpack ;;
  start) start "$2" ;;
  *) sed -n '4,5s/^# //p' "$0" >&2 && exit 2 ;;
esac
