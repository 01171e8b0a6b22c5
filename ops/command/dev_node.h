/* One node of `tidemark dev`, as a child process. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <sys/types.h>

#define DEV_NODES_MAX 9

/* A node's ports follow each other in this order. */
typedef enum DevPort {
    DEV_PORT_CLIENT,
    DEV_PORT_PEER,
    DEV_PORT_HTTP,
    DEV_PORT_ETCD,
} DevPort;

typedef struct DevNode {
    MemberId id;
    unsigned port;
    bool serves_etcd;
    Buffer data;     /* DIR/nID */
    Buffer log;      /* DIR/nID.log */
    Buffer command;  /* its words, each followed by a NUL */
    off_t log_start; /* where this run's lines begin */
    pid_t pid;       /* 0 unless it runs */
    int ending;      /* as waitpid gave it */
} DevNode;

/* The command is `program serve` with the node's own flags; add the others before it starts. */
void dev_node_init(DevNode *node, const char *program, const char *directory, MemberId id,
                   unsigned port, bool serves_etcd);
void dev_node_add_word(DevNode *node, const char *format, ...) PRINTF_LIKE(2, 3);
void dev_node_free(DevNode *node);

unsigned dev_node_last_port(const DevNode *node);
/* Whether an earlier run left its data, or at least its log. */
bool dev_node_has_files(const DevNode *node);
/* Fails if one of its settings is wrong, or one of its ports is taken. */
MUST_USE Status dev_node_check(const DevNode *node, Error *error);

/* From the main thread, before there is another. The node gets SIGTERM if this process dies. */
MUST_USE Status dev_node_start(DevNode *node, Error *error);
/* Asks it to stop, if it runs. */
void dev_node_stop(const DevNode *node);
/* True if it was running, and has now ended. */
bool dev_node_reap(DevNode *node, bool wait);
/* Says how it ended, in its log's own words if it has any. The status follows its exit code. */
Status dev_node_explain(const DevNode *node, Error *error);

/* Appends its command, as it would be typed. */
void dev_node_format_command(const DevNode *node, Buffer *out);
