/* Saves a value under config/motd, then prints every version of that key.
 * Usage: history STORE VALUE, where STORE is a folder that exists. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <trlmdb.h>

static void check(int result) {
  if (result == 0) return;
  fprintf(stderr, "%s (%s)\n", mdb_strerror(result), trlmdb_last_error());
  exit(1);
}

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  trlmdb_env* env = NULL;
  trlmdb_txn* txn = NULL;
  MDB_val key = {strlen("motd"), "motd"};
  MDB_val value = {strlen(argv[2]), argv[2]};
  check(trlmdb_env_create(&env));
  check(trlmdb_env_open(env, argv[1], 0, 0600));

  check(trlmdb_txn_begin(env, 0, &txn));
  check(trlmdb_put(txn, "config", &key, &value));
  check(trlmdb_txn_commit(txn));

  check(trlmdb_txn_begin(env, MDB_RDONLY, &txn));
  trlmdb_version version;
  int result = trlmdb_version_next(txn, "config", &key, NULL, &version);
  for (; result == 0; result = trlmdb_version_next(txn, "config", &key, &version, &version)) {
    if (version.deleted) continue;
    check(trlmdb_get_version(txn, "config", &key, &version, &value));
    printf("%s %.*s\n", version.name, (int)value.mv_size, (const char*)value.mv_data);
  }
  if (result != MDB_NOTFOUND) check(result);
  trlmdb_txn_abort(txn);
  trlmdb_env_close(env);
  return 0;
}
