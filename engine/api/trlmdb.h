/* trlmdb: tables of keys and values in which every put and delete is kept.
 *
 * An int result is 0, an errno value or an LMDB code; mdb_strerror() names it, and
 * trlmdb_last_error() says more. A null or misused argument gives EINVAL.
 *
 * An environment may be shared by threads. A transaction and its cursors belong to one thread at
 * a time, and a write transaction to the thread that began it. Do not use any of them after fork().
 */
#ifndef TRLMDB_H
#define TRLMDB_H

#include <lmdb.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct trlmdb_env trlmdb_env;
typedef struct trlmdb_txn trlmdb_txn;
typedef struct trlmdb_cursor trlmdb_cursor;

/* Environments */

int trlmdb_env_create(trlmdb_env** env);

/* Has no effect: a store grows by itself. */
int trlmdb_env_set_mapsize(trlmdb_env* env, uint64_t size);

/* Opens the store in an existing folder, and creates it there if there is none. MDB_RDONLY and
 * MDB_NOSUBDIR are honoured. Flags that would trade safety for speed are ignored. */
int trlmdb_env_open(trlmdb_env* env, const char* path, unsigned int flags, mdb_mode_t mode);

void trlmdb_env_close(trlmdb_env* env);

/* Transactions */

/* `flags` is 0 or MDB_RDONLY. A second write transaction on one thread gives EDEADLK. */
int trlmdb_txn_begin(trlmdb_env* env, unsigned int flags, trlmdb_txn** txn);

/* Both free the handle. A commit is on disk when it returns. */
int trlmdb_txn_commit(trlmdb_txn* txn);
void trlmdb_txn_abort(trlmdb_txn* txn);

/* Keys
 *
 * Table and key together hold up to 4,096 bytes, and a value up to 1 GiB; more gives
 * MDB_BAD_VALSIZE. What a function returns lives until the transaction ends or next writes.
 * Damaged content gives MDB_CORRUPTED. */

int trlmdb_get(trlmdb_txn* txn, const char* table, MDB_val* key, MDB_val* value);
int trlmdb_put(trlmdb_txn* txn, const char* table, MDB_val* key, MDB_val* value);

/* MDB_NOTFOUND, and nothing is recorded, if the key is absent or deleted. */
int trlmdb_del(trlmdb_txn* txn, const char* table, MDB_val* key);

/* The first table after `after` that has a live key, in byte order. Start with NULL. */
int trlmdb_table_next(trlmdb_txn* txn, const char* after, const char** table);

/* Cursors: the live keys of one table, in byte order. A move past an end gives MDB_NOTFOUND. */

int trlmdb_cursor_open(trlmdb_txn* txn, const char* table, trlmdb_cursor** cursor);

/* May come before or after the end of the transaction. */
void trlmdb_cursor_close(trlmdb_cursor* cursor);

int trlmdb_cursor_first(trlmdb_cursor* cursor);
int trlmdb_cursor_last(trlmdb_cursor* cursor);
int trlmdb_cursor_next(trlmdb_cursor* cursor);
int trlmdb_cursor_prev(trlmdb_cursor* cursor);

/* Moves to the first key at or after `key`. */
int trlmdb_cursor_seek(trlmdb_cursor* cursor, MDB_val* key);

/* `value` may be NULL, which spares reading it. */
int trlmdb_cursor_get(trlmdb_cursor* cursor, MDB_val* key, MDB_val* value);

/* History */

typedef struct trlmdb_version {
  unsigned char stamp[20];
  char name[64];   /* As in a .versions folder. */
  char node[256];  /* Who wrote it; empty for the original trlmdb. */
  int64_t seconds; /* The stamp's time, since 1970. */
  uint32_t nanoseconds;
  int deleted;
  uint64_t size;
} trlmdb_version;

/* The version of a key just after or before `from`, which may be `version` itself. With NULL for
 * `from` they give the oldest and the newest. */
int trlmdb_version_next(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* from,
                        trlmdb_version* version);
int trlmdb_version_prev(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* from,
                        trlmdb_version* version);

/* MDB_NOTFOUND for a delete, and for a version that was pruned. */
int trlmdb_get_version(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* version,
                       MDB_val* value);

/* The value that the key had at a time since 1970. ENODATA if that version has been pruned. */
int trlmdb_get_at(trlmdb_txn* txn, const char* table, MDB_val* key, int64_t seconds, uint32_t nanoseconds,
                  MDB_val* value);

/* The library */

/* Why this thread's last call failed, MDB_NOTFOUND aside. Valid until its next failure. */
const char* trlmdb_last_error(void);

const char* trlmdb_library_version(void);

#ifdef __cplusplus
}
#endif

#endif
