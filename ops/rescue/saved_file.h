/* A file that a user names to "restore" or "inspect". Its content says which kind it is. */
#pragma once

#include "ops/command/map.h"
#include "ops/rescue/etcd/snapshot.h"

typedef enum SavedKind {
    SAVED_BACKUP,
    SAVED_PADDED_BACKUP, /* by etcdctl, of Tidemark */
    SAVED_ETCD_SNAPSHOT,
} SavedKind;

typedef struct SavedFile {
    const char *path;
    bool hash_optional;
    bool has_at;
    CommitId at; /* unless `has_at`, loading sets it to the newest commit */

    SavedKind kind;
    SnapshotFacts snapshot;
} SavedFile;

/* Fills a new engine, which then has the view `at`. After a failure it can only be destroyed. */
MUST_USE Status saved_file_load(SavedFile *saved, Engine *engine, Error *error);
/* Adds the counts of keys and leases to the fields, and prints what was not carried over. */
void saved_file_describe(const SavedFile *saved, const Engine *engine, Map *fields);
