/* A transaction's own writes, as its reads must see them. */
#pragma once

#include "node/client/support.h"
#include "node/client/tree.h"

typedef enum WriteKind {
    WRITE_PUT,
    WRITE_DELETE,
    WRITE_DELETE_RANGE,
    WRITE_ADD,
    WRITE_PATCH,
} WriteKind;

/* An add or a patch is chained to the key's write before it. A chain that does not start from a put
 * or a deletion starts from the committed entry, its base. */
typedef struct Write {
    WriteKind kind;
    Bytes item; /* as the commit will send it */
    Bytes key;
    KeyRange range;
    struct Write *previous;
    struct Write *first;
    size_t depth;

    /* Of the chain's first write. */
    bool needs_base;
    bool has_base;
    CommitId base_view;
    TideEntry *base; /* NULL if absent */

    /* The value that an add or a patch gave, if it is remembered, and on which base. */
    Buffer result;
    CommitId result_base;
} Write;

/* The writes up to some moment. All zeros is empty. */
typedef struct Overlay {
    Tree *keys;   /* each written key's newest Write, unless a range was deleted over it since */
    Tree *ranges; /* disjoint deleted ranges by their start, to a Write that has their end */
} Overlay;

/* Checks and copies an encoded item of `writes`. */
MUST_USE TideStatus write_new(Bytes item, Write **write);
void write_free(Write *write);

/* Whether the write can be resolved at that view only after write_set_base. */
bool write_lacks_base(const Write *write, CommitId view);
/* Copies the key's committed entry, which may be NULL. */
void write_set_base(Write *write, CommitId view, const TideEntry *base);
/* The key's entry after the write, with no value if it is absent. It is valid until the next call
 * for that key. */
MUST_USE TideStatus write_resolve(Write *write, TideEntry *entry);

Overlay overlay_retain(Overlay overlay);
void overlay_release(Overlay overlay);
/* The write must outlive every overlay that holds it. */
void overlay_add(Overlay *overlay, Write *write);

Write *overlay_find(Overlay overlay, Bytes key);
/* Whether the overlay has its own idea of the key. */
bool overlay_covers(Overlay overlay, Bytes key);

/* The bounds of a user's range. They point into it, and into `space`. */
KeyRange key_range_of(TideRange range, Buffer *space);
