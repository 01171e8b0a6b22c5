/* An image's blocks are runs of MessagePack items; docs/records.md has the tables. Each starts with
 * its kind and its number, from 0, and the kinds come in this order:
 *
 *   header    format, horizon, commit, cluster_ms; the horizon's cluster_ms, wall_ms and writes;
 *             then the compaction mark, unless it is 0
 *   sessions  what sessions_encode gave
 *   base      rows of what the horizon sees: space, key, value, lease, commit, created, version
 *   commits   for each above the horizon: id, cluster_ms, wall_ms, count; then that many rows of
 *             space, key, value, lease, which may run on into further blocks
 *   renewals  from format 2 on, by rising id: lease, deadline_ms
 *   end       the number of bytes in the blocks before it
 *
 * Commits come in order, so a loader could stop at any of them. */
#pragma once

/* The values are stored. */
typedef enum BlockKind {
    BLOCK_HEADER,
    BLOCK_SESSIONS,
    BLOCK_BASE,
    BLOCK_COMMITS,
    BLOCK_END,
    BLOCK_RENEWALS,
} BlockKind;
