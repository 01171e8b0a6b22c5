/* Makes a data directory the first node of a new cluster that starts with data. */
#pragma once

#include "engine/image.h"
#include "replication/raft/membership.h"
#include "wal/disk.h"

typedef struct Founder {
    uint64_t cluster;
    MemberId id;
    Incarnation incarnation;
    Membership members;
} Founder;

/* Draws a new cluster id. Node `id`, which is listed, is the only voter. The others are learners
 * that have yet to show up, and those listed as voters get their votes once they have caught up. */
Founder founder_plan(MemberId id, const Membership *listed);

/* All at once, or not at all. STATUS_USAGE if the directory is in use or not empty. */
MUST_USE Status founder_write(const Founder *founder, Image *image, Disk *disk, Error *error);
