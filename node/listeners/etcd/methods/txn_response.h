/* A txn's response, made after the fact. The leader tells only the branches taken and the commit,
 * so that no read is in the log. What each operation saw follows from that commit and the one
 * before. */
#pragma once

#include "node/listeners/etcd/methods/composer.h"

typedef struct Outcome {
    bool decided; /* by the leader; otherwise the txn only reads, and the view decides it */
    bool changed; /* `commit` is the txn's own */
    CommitId commit;
    Bytes taken; /* encoded booleans: whether the compares of each txn on the path held */
} Outcome;

/* `bare` gives the response of the one operation, not a TxnResponse. The composer's view may be
 * NULL: a txn that needs one is then too long for it. */
MUST_USE bool txn_respond(Composer *composer, const Etcd__TxnRequest *request, const Txn *txn,
                          Outcome outcome, bool bare);
