/* Reads that read nothing. What counts is that they are admitted, and that they get their view. */
#pragma once

#include "node/listeners/etcd/rpc/ask.h"

/* For any token. */
extern const Operation READ_NOTHING;
/* For what etcd leaves to root. */
extern const Operation READ_NOTHING_AS_ADMIN;
/* For any token. A new cluster is at revision 1 after it. */
extern const Operation READ_NOTHING_AFTER_FIRST_COMMIT;
