/* The state of the parts that look for divergence and rot: comparison.c, inquiries.c, scrubber.c
 * and verdict.c.
 *
 * The node that holds a comparison names a commit, and asks every member for its digest of it until
 * each has answered or is given up. Then it sends them all the digests. It passes no sentence: each
 * node holds its own digest against those of the voters that it knows. */
#pragma once

#include "engine/view.h"
#include "node/replica/task.h"
#include "wal/scrub.h"

/* Changes whenever a release hashes a view differently. Digests of two formats never meet. */
#define DIGEST_FORMAT 1

/* How far a member has come with a digest. The values are sent. */
typedef enum Stance {
    STANCE_SILENT = 0,
    STANCE_BEHIND = 1,  /* it has yet to open the view */
    STANCE_WORKING = 2, /* the view is safe from vacuum */
    STANCE_READY = 3,
    STANCE_UNABLE = 4,  /* the view is below its horizon */
    STANCE_DAMAGED = 5, /* it has found a fault in itself, and is stopping */
} Stance;

typedef struct Testimony {
    MemberId id;
    Incarnation incarnation;
    Stance stance;
    uint8_t digest[DIGEST_BYTES]; /* if it is ready */
    Millis heard_ms;
} Testimony;

typedef struct Testimonies {
    size_t count;
    Testimony all[MEMBERS_MAX];
} Testimonies;

/* The comparison that this node holds. */
typedef struct Comparison {
    List waiting; /* `verify` requests, for the next */
    List served;
    uint64_t round; /* random; 0 while there is none */
    CommitId commit;
    bool thorough; /* nothing remembered will do, and files are read too */
    Pin *pin;      /* holds vacuum back until the members have pins of their own */
    Testimonies testimonies;
    Millis began_ms;
    Millis ask_ms;
} Comparison;

/* This node's part in one comparison. */
typedef struct Inquiry {
    Task task;
    MemberId asker; /* 0: a free slot */
    uint64_t round;
    CommitId commit;
    Millis asked_ms;
    Stance stance;
    Pin *pin;
    uint64_t generation; /* of the engine that was hashed */
    uint64_t scrubs;     /* the count of passes to wait for */
    uint8_t digest[DIGEST_BYTES];
} Inquiry;

typedef struct Inquiries {
    Inquiry all[MEMBERS_MAX];
    Inquiry latest; /* that was hashed, so an unchanged view is not hashed again */
    Millis asked_ms;
    uint64_t digests;
    uint64_t comparisons;
    bool disagreement; /* in the latest comparison that showed anything */
    Error fault;       /* what this node is about to stop for */
    Millis stop_ms;    /* 0 while there is none */
} Inquiries;

typedef struct Scrubber {
    Task task;
    Scrub scrub;
    bool passing;
    uint64_t passes;
    uint64_t wanted; /* there is no pause until this many have ended */
    Millis ended_ms; /* the latest slice */
} Scrubber;

typedef struct Verdict {
    Error reason; /* STATUS_OK while there is none */
    Task saving;
} Verdict;
