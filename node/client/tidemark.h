/* libtidemark: the C client of a Tidemark cluster.
 *
 *     TideClient *client;
 *
 *     if (tide_open(NULL, &client) != TIDE_OK ||
 *         tide_put(client, tide_text("greeting"), tide_string("hello"), NULL, NULL) != TIDE_OK) {
 *         fprintf(stderr, "%s\n", tide_last_error()->message);
 *     }
 *     tide_close(client);
 *
 * Ownership: a call copies what it keeps, so its arguments need only outlast it. What a call hands
 * out is released by the function named beside it; those functions accept NULL. A handle that a
 * failed call would have made is set to NULL. Results that are numbers may be declined with NULL.
 * Any other NULL handle or result is TIDE_BAD_REQUEST, in a function that returns a TideStatus.
 * Running out of memory ends the process.
 *
 * Threads: any number of threads may use one TideClient at once. Every other handle is for one
 * thread at a time, and is released before its client is closed.
 *
 * fork(): handles stay the parent's. In the child a call that needs the cluster is
 * TIDE_BAD_REQUEST, no lock is held, and releasing or closing a handle leaves the parent's locks,
 * pins and connections alone. The child may open clients of its own.
 *
 * Compatibility: options may be NULL, and a zero field means its default. Make them with their
 * macro, as in TIDE_READ(.limit = 10), or zero them and set `size` to their sizeof. Options, and
 * the structs that the library hands out by pointer, may gain fields at their end. */
#ifndef TIDEMARK_H
#define TIDEMARK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

#define TIDE_OPTIONS(type, ...) (&(const type){.size = sizeof(type), __VA_ARGS__})

/* The library's release, such as "0.1.0". */
const char *tide_version(void);

/* ---- Keys and values. Nothing here but a TidePacker owns memory. ---- */

typedef struct TideBytes {
    const void *data; /* not NUL-terminated */
    size_t size;
} TideBytes;

TideBytes tide_bytes(const void *data, size_t size);
TideBytes tide_text(const char *text);

/* Encoded MessagePack: `head`, then `data`. The head lets tide_string and its like work without
 * allocating. What the library hands out has no head. All zeros is no value, which is not nil. */
typedef struct TideValue {
    const void *data;
    size_t size;
    uint8_t head[15];
    uint8_t head_size;
} TideValue;

TideValue tide_encoded(const void *data, size_t size);
TideValue tide_nil(void);
TideValue tide_bool(bool value);
TideValue tide_int(int64_t value);
TideValue tide_uint(uint64_t value);
TideValue tide_double(double value);
TideValue tide_string(const char *text); /* UTF-8 */
TideValue tide_string_of(TideBytes text);
TideValue tide_binary(TideBytes bytes);

/* These are false, and leave the result alone, if the value is of another type or does not fit. */
bool tide_is_nil(TideValue value);
bool tide_as_bool(TideValue value, bool *result);
bool tide_as_int(TideValue value, int64_t *result);
bool tide_as_uint(TideValue value, uint64_t *result);
bool tide_as_double(TideValue value, double *result);   /* any number */
bool tide_as_bytes(TideValue value, TideBytes *result); /* a string or binary */

/* The field at a path such as "address.city", or no value. */
TideValue tide_field(TideValue document, const char *path);

/* The items of a list; of a map, its names and values in turn; of anything else, none. */
typedef struct TideItems {
    TideBytes rest;
    size_t count; /* still to come */
} TideItems;

TideItems tide_items(TideValue list);
bool tide_items_next(TideItems *items, TideValue *item);

/* Builds maps and lists: give the count, then that many fields or values. */
typedef struct TidePacker TidePacker;

TidePacker *tide_packer_new(void);
void tide_pack_map(TidePacker *packer, size_t fields);
void tide_pack_list(TidePacker *packer, size_t items);
void tide_pack(TidePacker *packer, TideValue value);
void tide_pack_field(TidePacker *packer, const char *name, TideValue value);
/* Valid until the packer next changes. */
TideValue tide_packed(const TidePacker *packer);
void tide_packer_clear(TidePacker *packer);
void tide_packer_free(TidePacker *packer);

/* Keys with a prefix, or from `from` (inclusive) to `to` (exclusive). Empty is no bound. */
typedef struct TideRange {
    TideBytes prefix;
    TideBytes from;
    TideBytes to;
} TideRange;

TideRange tide_all(void);
TideRange tide_prefix(TideBytes prefix);
TideRange tide_between(TideBytes from, TideBytes to);

typedef struct TideEntry {
    TideBytes key;
    TideValue value;  /* no value if deleted, or with keys_only */
    uint64_t commit;  /* that wrote it; 0 for a transaction's own write, as are the next two */
    uint64_t created; /* the commit that created the key */
    uint64_t version; /* how many commits have written it since, from 1 */
    uint64_t lease;   /* or 0 */
    bool deleted;     /* only in a history or a feed */
} TideEntry;

/* ---- Errors ---- */

typedef enum TideStatus {
    TIDE_OK = 0,
    TIDE_BAD_REQUEST = 1,
    TIDE_TOO_LARGE = 2,
    TIDE_UNAUTHORIZED = 3,
    TIDE_FORBIDDEN = 4,
    TIDE_NOT_FOUND = 5, /* an index, lease, pin or member; an absent key is no error */
    TIDE_CONFLICT = 6,
    TIDE_UNIQUE_VIOLATION = 7,
    TIDE_CONDITION_FAILED = 8,
    TIDE_SNAPSHOT_TOO_OLD = 9,
    TIDE_OVERLOADED = 10,
    TIDE_NO_SPACE = 11,
    TIDE_NOT_CAUGHT_UP = 12,
    TIDE_UNAVAILABLE = 13,     /* no node served it in time, and nothing was done */
    TIDE_UNKNOWN_OUTCOME = 14, /* the write may yet commit; true of no other error */
    TIDE_OTHER_ERROR = 15,     /* one that a later release added; the reply names it */
} TideStatus;

/* The name on the wire, such as "snapshot_too_old". */
const char *tide_status_name(TideStatus status);

typedef struct TideError {
    TideStatus status;
    const char *message; /* what happened and what to do */
    TideBytes key;       /* the key at fault, or empty */
    TideValue reply;     /* the map {error, message, ...}, also for the library's own errors */
} TideError;

/* Why the calling thread's last call failed; never NULL. Valid until the thread's next call that
 * returns a TideStatus. */
const TideError *tide_last_error(void);

/* ---- Clients ---- */

typedef struct TideClient TideClient;

typedef struct TideClientOptions {
    size_t size;
    /* "A,B,C", each host:port or a URL. By default $TIDEMARK_ENDPOINTS, or else the cluster
     * of `tidemark dev`. Nothing else is ever dialled. Reads go to the first that works, and
     * writes to the leader if it is among them. */
    const char *endpoints;
    uint64_t timeout_ms;    /* for a call with all its retries; 5000 */
    uint64_t under_way_max; /* asynchronous calls at once; 1024 */
    /* For these two, NULL takes $TIDEMARK_TOKEN or $TIDEMARK_CA, and "" is none. */
    const char *token;
    const char *ca; /* a file of the CAs to trust; with it, host:port means tls+tcp:// */
    /* Endpoints of any other cluster are never used. NULL takes $TIDEMARK_CLUSTER_ID. With "" or
     * neither, the client follows the cluster of over half of the endpoints, or else the only one
     * that answers. If several answer and none has over half, calls are TIDE_BAD_REQUEST. */
    const char *cluster_id;
    /* Files of a certificate and its key, which stand in for a token and need `ca`. They are read
     * once. NULL takes $TIDEMARK_CLIENT_CERT and $TIDEMARK_CLIENT_KEY unless `ca` is "", and ""
     * is none. */
    const char *client_cert;
    const char *client_key;
} TideClientOptions;
#define TIDE_CLIENT(...) TIDE_OPTIONS(TideClientOptions, __VA_ARGS__)

/* Fails only for bad options: connections, one to a node, are made and remade in the background. */
TideStatus tide_open(const TideClientOptions *options, TideClient **client);
/* Fails the asynchronous calls still in flight, and returns after their callbacks. No other thread
 * may be in a call on the client. Not from a callback. */
void tide_close(TideClient *client);

/* {cluster, endpoints: [{endpoint, reachable, cluster}]}: the client's cluster and each endpoint's,
 * nil where none is known. Waits up to wait_ms for every endpoint to answer or fail. */
TideStatus tide_endpoint_list(TideClient *client, uint64_t wait_ms, TideValue *reply);

/* ---- Reads ---- */

typedef enum TideViewKind {
    TIDE_VIEW_LINEARIZABLE = 0,
    TIDE_VIEW_AT = 1,
    TIDE_VIEW_AT_LEAST = 2,
    TIDE_VIEW_PINNED = 3,
} TideViewKind;

typedef struct TideView {
    TideViewKind kind;
    uint64_t commit;
    const char *pin;
} TideView;

TideView tide_at(uint64_t commit);       /* exactly that commit */
TideView tide_at_least(uint64_t commit); /* a node's newest, once it has that commit */
TideView tide_pinned(const char *name);  /* that of a named pin */

typedef struct TideReadOptions {
    size_t size;
    TideView view;       /* linearizable; ignored in a transaction */
    uint64_t timeout_ms; /* for each page */
    uint64_t limit;      /* entries in all; no limit */
    uint64_t page_size;  /* entries in each request; 1000 */
    bool reverse;        /* for scans and queries, as is the next */
    bool keys_only;
    /* If not NULL, a call that succeeds sets it: false if the view is a named pin's and no endpoint
     * could confirm that the name still means that view, else true. Ignored in a transaction, and
     * by an asynchronous call, whose reply has the field `confirmed`. */
    bool *confirmed;
} TideReadOptions;
#define TIDE_READ(...) TIDE_OPTIONS(TideReadOptions, __VA_ARGS__)

/* The documents whose indexed field equals a value, or lies from `from` (inclusive) to `to`
 * (exclusive). Any of the three may be no value. */
typedef struct TideQuery {
    const char *index;
    TideValue equals;
    TideValue from;
    TideValue to;
} TideQuery;

/* *entry is NULL if the key is absent. */
TideStatus tide_get(TideClient *client, TideBytes key, const TideReadOptions *options,
                    TideEntry **entry);
void tide_entry_free(TideEntry *entry);

/* Entries of one view, fetched a page at a time from any node. The first page comes at once. */
typedef struct TideIterator TideIterator;

TideStatus tide_scan(TideClient *client, TideRange range, const TideReadOptions *options,
                     TideIterator **iterator);
TideStatus tide_query(TideClient *client, TideQuery query, const TideReadOptions *options,
                      TideIterator **iterator);
/* Newest first, back to the horizon. */
TideStatus tide_history(TideClient *client, TideBytes key, const TideReadOptions *options,
                        TideIterator **iterator);
/* *entry is NULL at the end or on failure, and is valid until the next call on the iterator.
 * After a failure the call may be repeated. */
TideStatus tide_next(TideIterator *iterator, const TideEntry **entry);
uint64_t tide_iterator_view(const TideIterator *iterator);
void tide_iterator_free(TideIterator *iterator);

TideStatus tide_count(TideClient *client, TideRange range, const TideReadOptions *options,
                      uint64_t *count);

/* ---- Writes. Each is retried across failovers, and takes effect once. ---- */

typedef enum TideConditionKind {
    TIDE_ALWAYS = 0,
    TIDE_IF_COMMIT = 1,
    TIDE_IF_VERSION = 2,
    TIDE_IF_VALUE = 3,
    TIDE_IF_EXISTS = 4,
} TideConditionKind;

typedef struct TideCondition {
    TideConditionKind kind;
    TideValue operand;
} TideCondition;

/* An absent key has commit 0 and version 0. */
TideCondition tide_if_commit(uint64_t commit);
TideCondition tide_if_version(uint64_t version);
TideCondition tide_if_value(TideValue value);
TideCondition tide_if_exists(bool exists);

typedef struct TideWriteOptions {
    size_t size;
    uint64_t timeout_ms;
    uint64_t lease;          /* for a put */
    TideCondition condition; /* on the key of a put, delete, add or patch */
} TideWriteOptions;
#define TIDE_WRITE(...) TIDE_OPTIONS(TideWriteOptions, __VA_ARGS__)

TideStatus tide_put(TideClient *client, TideBytes key, TideValue value,
                    const TideWriteOptions *options, uint64_t *commit);
TideStatus tide_delete(TideClient *client, TideBytes key, const TideWriteOptions *options,
                       uint64_t *commit);
TideStatus tide_delete_range(TideClient *client, TideRange range, const TideWriteOptions *options,
                             uint64_t *commit);
/* Adds a number to the value, or to its `field` unless that is NULL. Absent counts as 0. *sum
 * needs no releasing: it is all head. */
TideStatus tide_add(TideClient *client, TideBytes key, const char *field, TideValue by,
                    const TideWriteOptions *options, TideValue *sum, uint64_t *commit);
/* `set` is a map from paths to values, and `unset` a list of paths. Either may be no value. */
TideStatus tide_patch(TideClient *client, TideBytes key, TideValue set, TideValue unset,
                      const TideWriteOptions *options, uint64_t *commit);

/* Writes that commit together, in order, if all conditions hold. A bad argument is reported when
 * the batch is committed. */
typedef struct TideBatch TideBatch;

TideBatch *tide_batch_new(void);
void tide_batch_put(TideBatch *batch, TideBytes key, TideValue value);
void tide_batch_put_leased(TideBatch *batch, TideBytes key, TideValue value, uint64_t lease);
void tide_batch_delete(TideBatch *batch, TideBytes key);
void tide_batch_delete_range(TideBatch *batch, TideRange range);
void tide_batch_add(TideBatch *batch, TideBytes key, const char *field, TideValue by);
void tide_batch_patch(TideBatch *batch, TideBytes key, TideValue set, TideValue unset);
void tide_batch_require(TideBatch *batch, TideBytes key, TideCondition condition);
/* Refuses the commit with TIDE_CONFLICT if a key that it writes has a version above `view`. */
void tide_batch_snapshot(TideBatch *batch, uint64_t view);
/* The list of each add's sum, after tide_commit. Valid until the batch next changes. */
TideValue tide_batch_results(const TideBatch *batch);
void tide_batch_clear(TideBatch *batch);
void tide_batch_free(TideBatch *batch);

TideStatus tide_commit(TideClient *client, TideBatch *batch, const TideWriteOptions *options,
                       uint64_t *commit);

/* ---- Any operation of the wire protocol ---- */

typedef enum TideCallKind {
    TIDE_CALL_BY_NAME = 0, /* an operation that the library does not know is never sent twice */
    TIDE_CALL_READ = 1,    /* safe to repeat */
    TIDE_CALL_WRITE = 2,   /* takes `session` and `seq`, and goes to the leader */
} TideCallKind;

typedef struct TideCallOptions {
    size_t size;
    uint64_t timeout_ms; /* the request's own `timeout_ms`, or else the client's */
    TideCallKind kind;
} TideCallOptions;
#define TIDE_CALL(...) TIDE_OPTIONS(TideCallOptions, __VA_ARGS__)

/* Sends the map {op, ...} with the failover and retries of every other call. The library adds
 * `cluster`, and `session`, `seq` and `done` to a write, unless the request has its own. *reply is
 * no value after a failure: see tide_last_error. */
TideStatus tide_call(TideClient *client, TideValue request, const TideCallOptions *options,
                     TideValue *reply);
/* Releases a `reply`, from tide_call or any other function that has one. */
void tide_reply_free(TideValue reply);

/* ---- Asynchronous calls ----
 *
 * A call that returns TIDE_OK runs its callback exactly once, on one of the library's threads; any
 * other runs none. The callback may be NULL. Callbacks may run at the same time as each other. They
 * must not block, so blocking calls fail in them, but they may start asynchronous calls.
 *
 * With under_way_max calls in flight, a new one waits for room. In a callback it cannot wait: it
 * may go up to twice that number, and beyond it fails with TIDE_OVERLOADED. Calls that are in
 * flight together may take effect in any order. While many are in flight, new ones leave in
 * batches.
 */

typedef struct TideResult {
    TideStatus status;
    const TideError *error; /* NULL on success */
    TideValue reply;
    const TideEntry *entry; /* of a get, unless the key is absent */
    uint64_t view;          /* of a read */
    uint64_t commit;        /* of a write */
} TideResult;

/* The result and all that it points to are valid until the callback returns. */
typedef void TideCallback(void *context, const TideResult *result);

TideStatus tide_get_async(TideClient *client, TideBytes key, const TideReadOptions *options,
                          TideCallback *callback, void *context);
TideStatus tide_put_async(TideClient *client, TideBytes key, TideValue value,
                          const TideWriteOptions *options, TideCallback *callback, void *context);
TideStatus tide_commit_async(TideClient *client, const TideBatch *batch,
                             const TideWriteOptions *options, TideCallback *callback,
                             void *context);
TideStatus tide_call_async(TideClient *client, TideValue request, const TideCallOptions *options,
                           TideCallback *callback, void *context);
/* Waits until no asynchronous call is in flight and the last callback has returned. */
TideStatus tide_drain(TideClient *client);

/* ---- Indexes, named pins, leases and nodes ---- */

/* Waits until the index is built, however long that takes, while the cluster answers. */
TideStatus tide_index_create(TideClient *client, const char *name, TideBytes prefix,
                             const char *field, bool unique, uint64_t *commit);
TideStatus tide_index_drop(TideClient *client, const char *name, uint64_t *commit);
/* {view, indexes: [{name, prefix, field, unique, state}]} */
TideStatus tide_index_list(TideClient *client, const TideReadOptions *options, TideValue *reply);

/* Keeps the view *at, or with NULL the newest, from vacuum until the pin is dropped. */
TideStatus tide_pin_create(TideClient *client, const char *name, const uint64_t *at,
                           uint64_t *view);
TideStatus tide_pin_drop(TideClient *client, const char *name);
/* {view, pins: [{name, view}]} */
TideStatus tide_pin_list(TideClient *client, const TideReadOptions *options, TideValue *reply);

TideStatus tide_lease_grant(TideClient *client, uint64_t ttl_ms, uint64_t *lease);
/* While it is unanswered, it is sent through a further node after each sixth of the TTL. */
TideStatus tide_lease_renew(TideClient *client, uint64_t lease);
/* Deletes the lease's keys in one commit. */
TideStatus tide_lease_revoke(TideClient *client, uint64_t lease, uint64_t *commit);

/* {cluster, id, role, term, leader, commit, horizon, members, ...} of the node that serves reads.
 * To ask a certain node, open a client with that one endpoint. */
TideStatus tide_node_status(TideClient *client, TideValue *reply);
/* {view, digest} */
TideStatus tide_digest(TideClient *client, const TideReadOptions *options, TideValue *reply);

/* ---- The change feed: whole commits in order, with no gap and no repeat ---- */

typedef struct TideFeed TideFeed;

typedef struct TideChange {
    uint64_t commit;
    size_t count;
    const TideEntry *const *entries; /* those in the feed's range */
} TideChange;

/* Follows the commits above *after, or with NULL those from now on. */
TideStatus tide_feed_open(TideClient *client, TideRange range, const uint64_t *after,
                          TideFeed **feed);
/* *change is NULL if none came in about wait_ms, and is valid until the next call on the feed.
 * After a failure the call may be repeated. */
TideStatus tide_feed_next(TideFeed *feed, uint64_t wait_ms, const TideChange **change);
/* False while the feed has found no endpoint that is current, so that it may lack commits.
 * tide_feed_next keeps trying; give it a finite wait_ms to ask in between. */
bool tide_feed_confirmed(const TideFeed *feed);
/* The `after` with which a new feed would go on from here. */
uint64_t tide_feed_position(const TideFeed *feed);
void tide_feed_free(TideFeed *feed);

/* ---- Locks: a key, put if absent, with a lease that is renewed in the background ---- */

typedef struct TideLock TideLock;

#define TIDE_FOREVER UINT64_MAX

typedef struct TideLockOptions {
    size_t size;
    uint64_t ttl_ms; /* how long the lock outlives a holder that has died; 10000 */
    TideValue value; /* the key's value, to say who holds it; nil */
} TideLockOptions;
#define TIDE_LOCK(...) TIDE_OPTIONS(TideLockOptions, __VA_ARGS__)

/* TIDE_CONDITION_FAILED if another still holds the lock after wait_ms. */
TideStatus tide_lock_acquire(TideClient *client, TideBytes key, uint64_t wait_ms,
                             const TideLockOptions *options, TideLock **lock);
/* The commit that took the lock, higher for each later holder. A write that requires
 * tide_if_commit(token) of the lock's key commits only while the lock is held. */
uint64_t tide_lock_token(const TideLock *lock);
/* False once the lease has gone, and while it might have: for a TTL, with any time that the machine
 * was suspended, no renewal has succeeded. True again if one then does, as the lock was never lost.
 * Only the token can make a write safe. */
bool tide_lock_held(TideLock *lock);
/* Frees the handle whatever it returns. TIDE_NOT_FOUND if the lease had run out. */
TideStatus tide_lock_release(TideLock *lock);

/* ---- Transactions: a view, and writes that stay in this process until the commit ---- */

typedef struct TideTransaction TideTransaction;

typedef enum TideIsolation {
    TIDE_SNAPSHOT = 0,       /* one view; the first committer of a key wins */
    TIDE_SERIALIZABLE = 1,   /* and what it read must be unchanged at the commit */
    TIDE_READ_COMMITTED = 2, /* a fresh view for each read */
} TideIsolation;

typedef struct TideTransactionOptions {
    size_t size;
    TideIsolation isolation;
    TideView view;         /* linearizable; not for TIDE_READ_COMMITTED */
    uint64_t timeout_ms;   /* for each request */
    uint64_t attempts_max; /* for tide_transact; 100 */
    bool hide_own_writes;  /* turns read_own_writes off: reads see only committed data */
    bool *confirmed;       /* as in TideReadOptions */
} TideTransactionOptions;
#define TIDE_TRANSACTION(...) TIDE_OPTIONS(TideTransactionOptions, __VA_ARGS__)

/* End it with tide_transaction_commit or tide_transaction_rollback. */
TideStatus tide_begin(TideClient *client, const TideTransactionOptions *options,
                      TideTransaction **transaction);
/* 0 for TIDE_READ_COMMITTED. */
uint64_t tide_transaction_view(const TideTransaction *transaction);

/* As tide_get. With for_update, the commit is TIDE_CONFLICT if the key has changed since. */
TideStatus tide_transaction_get(TideTransaction *transaction, TideBytes key, TideEntry **entry);
TideStatus tide_transaction_get_for_update(TideTransaction *transaction, TideBytes key,
                                           TideEntry **entry);
/* The iterator sees the writes made before it opened, and no later write or rollback. Once the
 * transaction has ended it can only be freed. */
TideStatus tide_transaction_scan(TideTransaction *transaction, TideRange range,
                                 const TideReadOptions *options, TideIterator **iterator);
TideStatus tide_transaction_query(TideTransaction *transaction, TideQuery query,
                                  const TideReadOptions *options, TideIterator **iterator);

/* A write that fails here changes nothing. An add or a patch that does not suit the key's value
 * fails the commit, and reads of that key before it. */
TideStatus tide_transaction_put(TideTransaction *transaction, TideBytes key, TideValue value);
TideStatus tide_transaction_put_leased(TideTransaction *transaction, TideBytes key, TideValue value,
                                       uint64_t lease);
TideStatus tide_transaction_delete(TideTransaction *transaction, TideBytes key);
TideStatus tide_transaction_delete_range(TideTransaction *transaction, TideRange range);
TideStatus tide_transaction_add(TideTransaction *transaction, TideBytes key, const char *field,
                                TideValue by);
TideStatus tide_transaction_patch(TideTransaction *transaction, TideBytes key, TideValue set,
                                  TideValue unset);
/* Checked at the commit, on the newest committed data. Like a read, it outlasts savepoints. */
TideStatus tide_transaction_require(TideTransaction *transaction, TideBytes key,
                                    TideCondition condition);

/* Rolling back to a savepoint drops the later writes and savepoints, and keeps the reads and the
 * savepoint itself. */
uint64_t tide_transaction_savepoint(TideTransaction *transaction);
TideStatus tide_transaction_rollback_to(TideTransaction *transaction, uint64_t savepoint);

/* Both free the transaction, whatever happens. One with no writes never conflicts, and its *commit
 * is the newest view that it read. */
TideStatus tide_transaction_commit(TideTransaction *transaction, uint64_t *commit);
void tide_transaction_rollback(TideTransaction *transaction);

/* Returns TIDE_OK to commit, and anything else to roll back. It does not end the transaction. */
typedef TideStatus TideTransactionFunction(TideTransaction *transaction, void *context);

/* Runs the function in a transaction, and after TIDE_CONFLICT again in a new one, following a
 * random pause that grows. */
TideStatus tide_transact(TideClient *client, const TideTransactionOptions *options,
                         TideTransactionFunction *function, void *context, uint64_t *commit);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
