/* A store under test, beside a model of what it has acknowledged. An entry's bytes follow from its
 * index and term, and a checkpoint's from its position, so every read is checked in full. Entry N
 * holds commit N. */
#pragma once

#include "wal/store.h"
#include "wal/tests/memory_disk.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define MODEL_ENTRIES_MAX 4096
#define TEST_MEMBER 3
#define TEST_SEGMENT_BYTES (32 * KIB)

typedef struct Model {
    uint16_t terms[MODEL_ENTRIES_MAX]; /* by index */
    LogIndex last;
    LogIndex committed;
    LogPosition checkpoint;
    Vote vote;
    size_t founders_size;
} Model;

typedef struct Node {
    MemoryDisk *memory; /* NULL on a real disk */
    Disk *disk;
    Store *store;
    size_t segment_bytes;
    uint64_t starts;
    StoreState state;
    Recovery recovery;
    Error error;
    Model model;     /* what was acknowledged, or recovered */
    Model attempted; /* what the last call would have made of it */
} Node;

/* A stopped node, which owns the disk. */
Node *node_on(MemoryDisk *memory);
void node_free(Node *node);
/* For cmocka: a started node on a new simulated disk. */
int node_set_up(void **state);
int node_tear_down(void **state);
#define NODE_TEST(test) cmocka_unit_test_setup_teardown(test, node_set_up, node_tear_down)

/* Opens and recovers, and replaces the model with what it finds. */
Status node_start(Node *node);
void node_stop(Node *node);
void node_crash(Node *node, Crash crash);
/* Starts again, after a power loss if the disk is simulated, and expects exactly the model. */
void node_restart(Node *node);

/* Entries of a term from TERM_LONG up take several pages; from TERM_HUGE up, several segments. */
#define TERM_LONG 1000
#define TERM_HUGE 2000
Status node_append(Node *node, LogIndex first, size_t count, Term term);
/* Appends `count` batches of one entry, each one page long. */
void node_fill(Node *node, size_t count);
Status node_vote(Node *node, Vote vote);
Status node_save_founders(Node *node, size_t size);
Status node_draft(Node *node, LogPosition position, CheckpointDraft **draft);
Status node_checkpoint(Node *node, LogIndex index);
Status node_install(Node *node, LogPosition position);

bool models_equal(const Model *a, const Model *b);
/* Loads the log from `first` to its end, `bytes_max` at a time. */
void assert_loads(Node *node, LogIndex first, size_t bytes_max);
void assert_entry(LogIndex index, const LogEntry *entry);
Status check_checkpoint(CheckpointReader *reader, Error *error);
void assert_mentions(const char *text, const char *part);
/* A hash of every file's name and bytes. */
uint64_t disk_digest(const MemoryDisk *memory);

#define assert_ok(status) assert_int_equal((status), STATUS_OK)

/* With node_fill, a segment holds its header and then this many batches. */
#define BATCHES_PER_SEGMENT (TEST_SEGMENT_BYTES / DISK_PAGE_BYTES - 1)
#define SEGMENT(digit) "wal/000000000000000" #digit ".wal"
#define CHECKPOINT(digit) "checkpoint-000000000000000" #digit

/* A file as it is now. */
Buffer copy_file(const Node *node, const char *path);
void overwrite_file(Node *node, const char *path, size_t offset, Bytes bytes);
bool has_file(const Node *node, const char *path);
/* The node must refuse to start, say `part`, and leave every file as it was. */
void assert_refuses(Node *node, Status status, const char *part);
