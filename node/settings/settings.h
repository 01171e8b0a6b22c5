/* Everything that an operator can set. */
#pragma once

#include "replication/raft/membership.h"

typedef enum LogLevel {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
} LogLevel;

typedef enum LogFormat {
    LOG_FORMAT_TEXT,
    LOG_FORMAT_JSON,
} LogFormat;

/* By value, and ended by NULL. */
extern const char *const LOG_LEVEL_NAMES[];
extern const char *const LOG_FORMAT_NAMES[];

typedef struct VacuumSettings {
    bool enabled;
    Millis interval_ms;
    Millis retention_window_ms;
    uint64_t log_high_water_bytes;
    uint64_t max_versions_per_pass;
    Millis max_millis_per_pass;
    Millis reader_timeout_ms;
} VacuumSettings;

/* 0: only on demand. */
typedef struct VerifySettings {
    Millis interval_ms;
    Millis scrub_interval_ms;
} VerifySettings;

/* What others are told; see advertise.h. */
typedef struct AdvertiseSettings {
    char client[ADDRESS_BYTES_MAX]; /* these are empty unless they are set */
    char http[ADDRESS_BYTES_MAX];
    char etcd[ADDRESS_BYTES_MAX];
    char host_name[ADDRESS_BYTES_MAX]; /* the machine's */
    bool peer_is_guessed; /* this node's address in `cluster` was given as a wildcard */
} AdvertiseSettings;

/* The settings that a replica's logic depends on. */
typedef struct ReplicaSettings {
    MemberId id;
    const char *data; /* the directory's name, for messages */
    /* Ids and peer addresses, this node's among them. They form the cluster; after that they only
     * say where to find it. */
    Membership cluster;
    char client_address[ADDRESS_BYTES_MAX]; /* where it listens */
    char http_address[ADDRESS_BYTES_MAX];   /* likewise; may be empty */
    char etcd_address[ADDRESS_BYTES_MAX];   /* likewise */
    bool solitary;                          /* it does not listen for peers */
    Millis heartbeat_ms;
    Millis election_ms;
    Millis disk_stall_ms;
    uint64_t max_memory;
    bool strict_retention;
    bool upgrade_hold;
    uint64_t segment_bytes;
    /* A checkpoint is due when the WAL after the last one exceeds both this and its size. */
    uint64_t checkpoint_wal_bytes;
    AdvertiseSettings advertise;
    VacuumSettings vacuum;
    VerifySettings verify;
} ReplicaSettings;
