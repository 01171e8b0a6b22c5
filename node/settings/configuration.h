/* A node's settings, from a file, variables and flags, rising in that order. */
#pragma once

#include "node/settings/settings.h"
#include "wal/base/error.h"

#include <limits.h>
#include <stdio.h>

/* The address on record for a node that does not listen for peers. */
#define PEER_DEFAULT "tcp://127.0.0.1:7401"

/* Paths; empty if they are not set. */
typedef struct TlsSettings {
    char cert[PATH_MAX];
    char key[PATH_MAX];
    char client_ca[PATH_MAX];
    char peer_cert[PATH_MAX];
    char peer_key[PATH_MAX];
    char peer_ca[PATH_MAX];
} TlsSettings;

typedef struct EtcdSettings {
    uint64_t max_request_bytes;
    uint64_t max_txn_ops;
    Millis progress_interval_ms;
} EtcdSettings;

/* It points into itself, so do not copy it. */
typedef struct Configuration {
    ReplicaSettings replica;
    char data[PATH_MAX];
    char peer[ADDRESS_BYTES_MAX]; /* where to listen for peers; empty for a node that is alone */
    bool insecure;
    TlsSettings tls;
    EtcdSettings etcd;
    char auth_tokens[PATH_MAX];
    uint64_t max_connections;
    LogLevel log_level;
    LogFormat log_format;
} Configuration;

/* argv[0] is the command's name. `variables` is like `environ`. Fails with STATUS_USAGE. Before any
 * thread starts. */
MUST_USE Status configuration_read(int argc, char **argv, char **variables,
                                   Configuration *configuration, Error *error);

bool configuration_wants_help(int argc, char **argv);
void configuration_print_help(FILE *out);
