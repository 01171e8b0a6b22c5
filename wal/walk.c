/* Batches are written one at a time, each after the sync of the one before. So at most one batch is
 * torn, nothing lies after it, and at least one of its sectors still shows the pattern. Whatever
 * else breaks the chain is damage. */
#include "wal/walk.h"

#include <inttypes.h>
#include <stdio.h>

typedef struct Walk {
    Disk *disk;
    const Manifest *manifest;
    Segment segment;
    WalkEnd end;
} Walk;

/* What the disk shows past the last whole batch. The suspect is the first place where the next
 * batch could have gone and where, or after which, something is written. */
typedef struct Evidence {
    Place suspect;
    uint64_t written_end; /* past the last written sector in its segment; 0: there is no suspect */
    Finding head;         /* what the suspect starts with */
    BatchHeader header;   /* if that is a header */
    bool has_gap;         /* a sector of the batch that the header describes is unwritten */
    bool is_followed;     /* a later append had begun, so the suspect had been synced */
} Evidence;

typedef struct Verdict {
    enum {
        END_CLEAN,
        END_TORN,
        END_DAMAGED
    } end;
    const char *problem;
} Verdict;

/* The first row that fits decides. */
static Verdict decide(const Evidence *seen, const Chain *chain)
{
    bool has_header = seen->head == FOUND_HEADER;
    bool incomplete = seen->head == FOUND_NOTHING || seen->has_gap;
    const struct {
        bool fits;
        Verdict verdict;
    } table[] = {
        {seen->written_end == 0, {END_CLEAN}},
        {seen->head == FOUND_GARBAGE, {END_DAMAGED, "header checksum mismatch"}},
        {has_header && !batch_follows(&seen->header, chain), {END_DAMAGED, "a gap in the chain"}},
        {incomplete && seen->is_followed, {END_DAMAGED, "a lost write"}},
        {incomplete, {END_TORN}},
        {true, {END_DAMAGED, "checksum mismatch"}},
    };
    size_t row = 0;

    while (!table[row].fits) {
        row++;
    }
    return table[row].verdict;
}

static Status enter_segment(Walk *walk, uint64_t number, Error *error)
{
    if (walk->segment.file.disk != NULL && walk->segment.header.number == number) {
        return STATUS_OK;
    }
    Status status = segment_open(walk->disk, walk->manifest->incarnation, number, FILE_READ,
                                 &walk->segment, error);

    if (status == STATUS_DAMAGED) {
        segment_name_commit(walk->end.chain.commit, error);
    }
    return status;
}

/* Visits batches up to the first place in this segment that does not hold the next one. */
static Status follow_chain(Walk *walk, WalkVisitor visitor, Error *error)
{
    WalkEnd *end = &walk->end;

    TRY(enter_segment(walk, end->next.segment, error));
    for (;;) {
        BatchHeader header;
        Finding finding;

        TRY(segment_read_batch(&walk->segment, end->next.offset, &header, &finding, error));
        if (finding != FOUND_BATCH || !batch_follows(&header, &end->chain)) {
            return STATUS_OK;
        }
        TRY(visitor.batch(visitor.context, end->next, &header, error));
        end->chain = chain_after(&header);
        end->next.offset += header.size;
    }
}

/* Moves to the later segment that continues the chain, if one does. That proves all that is
 * skipped to be unused. */
static Status find_continuation(Walk *walk, bool *found, Error *error)
{
    *found = false;
    for (uint64_t number = walk->end.next.segment + 1; number <= walk->manifest->last_segment;
         number++) {
        BatchHeader header;
        Finding finding;

        TRY(enter_segment(walk, number, error));
        TRY(segment_read_header(&walk->segment, SEGMENT_HEADER_BYTES, &header, &finding, error));
        if (finding != FOUND_NOTHING) {
            *found = finding == FOUND_HEADER && batch_follows(&header, &walk->end.chain);
            if (*found) {
                walk->end.next = (Place){number, SEGMENT_HEADER_BYTES};
            }
            break;
        }
    }
    return STATUS_OK;
}

/* Gathers the evidence of one segment, from `start` to its end. */
static Status survey_segment(Segment *segment, Place start, Evidence *seen, Error *error)
{
    *seen = (Evidence){.suspect = start};
    TRY(segment_read_header(segment, start.offset, &seen->header, &seen->head, error));
    bool has_header = seen->head == FOUND_HEADER;

    for (uint64_t offset = start.offset; offset < segment->header.size; offset += SECTOR_BYTES) {
        bool inside = has_header && offset < start.offset + seen->header.size;
        bool written;

        TRY(segment_sector_is_written(segment, offset, &written, error));
        seen->has_gap |= inside && !written;
        if (written || inside) {
            seen->written_end = offset + SECTOR_BYTES;
        }
        if (written && has_header) {
            seen->is_followed |= !inside;
        } else if (written && offset % DISK_PAGE_BYTES == 0) {
            BatchHeader later;
            Finding finding;

            TRY(segment_read_header(segment, offset, &later, &finding, error));
            seen->is_followed |= finding == FOUND_HEADER;
        }
    }
    return STATUS_OK;
}

static Status survey(Walk *walk, Evidence *seen, Error *error)
{
    *seen = (Evidence){0};
    for (Place place = walk->end.next;
         place.segment <= walk->manifest->last_segment && !seen->is_followed;
         place = (Place){place.segment + 1, SEGMENT_HEADER_BYTES}) {
        Evidence here;

        TRY(enter_segment(walk, place.segment, error));
        TRY(survey_segment(&walk->segment, place, &here, error));
        if (seen->written_end == 0) {
            *seen = here;
        } else if (here.written_end != 0) {
            seen->is_followed = true;
        }
    }
    return STATUS_OK;
}

static Status decide_end(Walk *walk, Error *error)
{
    WalkEnd *end = &walk->end;
    Evidence seen;

    TRY(survey(walk, &seen, error));
    Verdict verdict = decide(&seen, &end->chain);

    if (verdict.end == END_DAMAGED) {
        bool trusted = seen.head == FOUND_HEADER && batch_follows(&seen.header, &end->chain);

        segment_report_damage(seen.suspect, trusted ? &seen.header : NULL, end->chain.commit,
                              verdict.problem, error);
        return STATUS_DAMAGED;
    }
    if (end->chain.distance < walk->manifest->replay_distance ||
        end->chain.next_index <= walk->manifest->checkpoint.position.index) {
        segment_report_damage(end->next, NULL, end->chain.commit,
                              "the WAL ends before the checkpoint", error);
        return STATUS_DAMAGED;
    }
    if (verdict.end == END_TORN) {
        end->torn = seen.suspect;
        end->torn_bytes = round_up_to_page(seen.written_end) - seen.suspect.offset;
    }
    return STATUS_OK;
}

/* A crash can leave a segment that the manifest does not name yet, but never one with a batch. */
static Status check_manifest_is_current(Walk *walk, Error *error)
{
    uint64_t number = walk->manifest->last_segment + 1;
    Status status = enter_segment(walk, number, error);
    BatchHeader header;
    Finding finding;

    if (status != STATUS_OK) {
        return status == STATUS_DAMAGED ? STATUS_OK : status;
    }
    TRY(segment_read_header(&walk->segment, SEGMENT_HEADER_BYTES, &header, &finding, error));
    if (finding == FOUND_HEADER) {
        return FAIL(error, STATUS_DAMAGED, MANIFEST_PATH " is older than %s, which holds batches",
                    segment_path(number).text);
    }
    return STATUS_OK;
}

static Status walk_segments(Walk *walk, WalkVisitor visitor, Error *error)
{
    for (bool continued = true; continued;) {
        TRY(follow_chain(walk, visitor, error));
        TRY(find_continuation(walk, &continued, error));
    }
    TRY(decide_end(walk, error));
    return check_manifest_is_current(walk, error);
}

Status walk_log(Disk *disk, const Manifest *manifest, WalkVisitor visitor, WalkEnd *end,
                Error *error)
{
    Walk walk = {
        .disk = disk,
        .manifest = manifest,
        .end = {.chain = manifest->start, .next = {manifest->first_segment, SEGMENT_HEADER_BYTES}},
    };
    Status status = walk_segments(&walk, visitor, error);

    segment_close(&walk.segment);
    *end = walk.end;
    return status;
}

void walk_describe_torn_tail(const WalkEnd *end, Recovery *recovery)
{
    recovery->torn_tail[0] = '\0';
    if (end->torn_bytes > 0) {
        (void)snprintf(recovery->torn_tail, sizeof recovery->torn_tail,
                       "a torn batch that was never acknowledged: %" PRIu64
                       " bytes in %.64s at offset %" PRIu64,
                       end->torn_bytes, segment_path(end->torn.segment).text, end->torn.offset);
    }
}
