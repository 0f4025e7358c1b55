# Starts the systems that the benchmark compares. Each makes the folders a and b, which replicate
# where the system does. run.sh gives every start namespaces of its own, so nothing needs stopping.

await() { until "$@" &>/dev/null; do sleep 0.05; done; }

start_ext4() { mkdir a; }

start_ceiling() {
  mkdir a
  trlmdb_ceiling a
}

start_bindfs() {
  mkdir a backing
  bindfs backing a
}

# start_trlmdb [PORT]: b calls a at PORT, which may be a relay's.
start_trlmdb() {
  mount.trlmdb a
  mount.trlmdb b
  echo 'port = 7440' >a.trlmdb/trlmdb.conf
  trlmdb join b "$(trlmdb invite a --address "127.0.0.1:${1:-7440}")"
  trlmdb wait b
}

start_trlmdb_alone() { mount.trlmdb a; }

start_trlmdb_delayed() {
  trlmdb_bench delay 7441 7440 50 &
  start_trlmdb 7441
}

# Nothing but the two loopback addresses: no discovery, relays, upgrades or reports.
syncthing_config() {
  local name setting
  echo "<configuration version='36'><gui enabled='false'/>"
  echo "<folder id='bench' path='$PWD/$1' fsWatcherEnabled='true' fsWatcherDelayS='1'>"
  for name in a b; do echo "<device id='$(<"$name.id")'/>"; done
  echo "</folder>"
  for name in a b; do echo "<device id='$(<"$name.id")'><address>tcp://$(<"$name.address")</address></device>"; done
  echo "<options><listenAddress>tcp://$(<"$1.address")</listenAddress>"
  for setting in {globalAnnounce,localAnnounce,relays,nat,crashReporting}Enabled=false setLowPriority=false \
    urAccepted=-1 autoUpgradeIntervalH=0 stunKeepaliveStartS=0 reconnectionIntervalS=5; do
    echo "<${setting%=*}>${setting#*=}</${setting%=*}>"
  done
  echo "</options></configuration>"
}

start_syncthing() {
  local name port=22000
  for name in a b; do
    mkdir -p "$name/.stfolder"
    echo "127.0.0.1:$((++port))" >"$name.address"
    syncthing generate --no-default-folder --home="$name.home"
    syncthing serve --device-id --home="$name.home" >"$name.id"
  done
  for name in a b; do
    syncthing_config "$name" >"$name.home/config.xml"
    syncthing serve --no-browser --no-restart --no-upgrade --home="$name.home" &
  done
}

start_glusterfs() {
  local name host
  host=$(hostname)
  echo "127.0.0.1 localhost $host" >hosts
  mount --bind hosts /etc/hosts
  for name in /var/lib/glusterd /var/log/glusterfs /run; do mount -t tmpfs none "$name"; done
  glusterd --xlator-option management.transport.socket.bind-address=127.0.0.1
  await gluster volume list
  gluster --mode=script volume create bench replica 2 "$host:$PWD/"{a,b}.brick force
  gluster volume start bench
  for name in a b; do
    mkdir "$name"
    mount -t glusterfs 127.0.0.1:/bench "$name"
  done
}
