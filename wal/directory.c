#include "wal/directory.h"

#include "wal/base/memory.h"
#include "wal/base/text.h"
#include "wal/checkpoint.h"
#include "wal/envelope.h"
#include "wal/verdict.h"

#include <inttypes.h>

#define ASIDE_PREFIX "damaged-"
#define CREATING_PATH "creating"
#define IDENTITY_PATH "identity"
#define IDENTITY_MAGIC "TIDE-WHO"
#define VOTE_MAGIC "TIDE-VOT"
#define FOUNDERS_BYTES_MAX (64 * KIB)

enum {
    IDENTITY_MEMBER,
    IDENTITY_INCARNATION,
    IDENTITY_FIELD_COUNT
};
enum {
    VOTE_INCARNATION,
    VOTE_TERM,
    VOTE_CANDIDATE,
    VOTE_FIELD_COUNT
};

static bool is_named(const DirectoryEntry *entry, const char *path)
{
    return strcmp(entry->path.text, path) == 0;
}

/* Whether the entry is called `path_of(number)` for some number. */
static bool is_numbered(const DirectoryEntry *entry, Path (*path_of)(uint64_t), uint64_t *number)
{
    const char *separator = strpbrk(entry->path.text, "/-");

    if (separator == NULL) {
        return false;
    }
    *number = strtoull(separator + 1, NULL, 16);
    return is_named(entry, path_of(*number).text);
}

static bool is_ignored(const DirectoryEntry *entry)
{
    return entry->is_directory &&
           (is_named(entry, "lost+found") ||
            bytes_start_with(bytes_of_string(entry->path.text), bytes_of_string(ASIDE_PREFIX)));
}

static bool is_unfinished(const DirectoryEntry *entry)
{
    uint64_t number;

    return is_numbered(entry, draft_path, &number) || is_named(entry, CREATING_PATH) ||
           is_named(entry, IDENTITY_PATH FRESH_SUFFIX) || is_named(entry, VOTE_PATH FRESH_SUFFIX) ||
           is_named(entry, MANIFEST_PATH FRESH_SUFFIX);
}

static bool is_a_nodes(const DirectoryEntry *entry)
{
    uint64_t number;

    return is_named(entry, IDENTITY_PATH) || is_named(entry, VOTE_PATH) ||
           is_named(entry, MANIFEST_PATH) || is_named(entry, WAL_DIRECTORY) ||
           is_named(entry, VERDICT_PATH) || is_numbered(entry, checkpoint_path, &number) ||
           is_unfinished(entry);
}

static Status check_listing(const Disk *disk, const Listing *listing, bool *empty, Error *error)
{
    const DirectoryEntry *foreign = NULL;
    bool creating = false;
    bool identified = false;
    bool used = false;

    for (size_t i = 0; i < listing->count; i++) {
        const DirectoryEntry *entry = &listing->entries[i];

        identified |= is_named(entry, IDENTITY_PATH);
        if (is_named(entry, CREATING_PATH)) {
            creating = true;
        } else if (is_a_nodes(entry)) {
            used = true;
        } else if (!is_ignored(entry)) {
            foreign = entry;
        }
    }
    *empty = !identified && (creating || !used);
    if (*empty && foreign != NULL) {
        error_format(error, STATUS_USAGE, "%s is neither empty nor a data directory: it holds %s",
                     disk->name, text_quote(bytes_of_string(foreign->path.text)).text);
        error_format_hint(error, "name a node's data directory, or an empty or new one");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status directory_is_empty(Disk *disk, bool *empty, Error *error)
{
    Listing listing = {0};
    Status status = disk_list(disk, ".", &listing, error);

    if (status == STATUS_OK) {
        status = check_listing(disk, &listing, empty, error);
    }
    free(listing.entries);
    return status;
}

Status directory_save_identity(Disk *disk, Identity identity, Bytes founders, Error *error)
{
    uint64_t fields[IDENTITY_FIELD_COUNT] = {identity.member, identity.incarnation};

    ASSERT(founders.size <= FOUNDERS_BYTES_MAX);
    return envelope_replace(
        disk, IDENTITY_PATH,
        &(Envelope){IDENTITY_MAGIC, fields, COUNT_OF(fields), founders, &identity.format}, error);
}

Status directory_save_vote(Disk *disk, Incarnation incarnation, Vote vote, Error *error)
{
    uint64_t fields[VOTE_FIELD_COUNT] = {incarnation, vote.term, vote.candidate};

    return envelope_replace(disk, VOTE_PATH, &(Envelope){VOTE_MAGIC, fields, COUNT_OF(fields)},
                            error);
}

/* The marker of an earlier attempt is written over, not replaced: it must not be absent for a
 * moment while that attempt's other files exist. */
Status directory_begin(Disk *disk, Identity identity, Error *error)
{
    uint64_t fields[IDENTITY_FIELD_COUNT] = {identity.member, identity.incarnation};

    TRY(envelope_write(
        disk, CREATING_PATH,
        &(Envelope){IDENTITY_MAGIC, fields, COUNT_OF(fields), .format = &identity.format}, error));
    return disk_sync_directory(disk, ".", error);
}

static Status furnish(Disk *disk, Incarnation incarnation, const SegmentHeader *first,
                      CheckpointFile checkpoint, Error *error)
{
    Manifest manifest = {
        .incarnation = incarnation,
        .first_segment = first->number,
        .last_segment = first->number,
        .start.next_index = checkpoint.position.index + 1,
        .start.commit = checkpoint.number != 0 ? COMMIT_UNKNOWN : 0,
        .checkpoint = checkpoint,
    };

    TRY(disk_make_directory(disk, WAL_DIRECTORY, error));
    TRY(segment_create(disk, first, error));
    TRY(manifest_save(disk, manifest, error));
    return directory_save_vote(disk, incarnation, (Vote){0}, error);
}

Status directory_create(Disk *disk, Identity identity, const SegmentHeader *first, Error *error)
{
    TRY(directory_begin(disk, identity, error));
    TRY(furnish(disk, identity.incarnation, first, (CheckpointFile){0}, error));
    TRY(disk_rename(disk, CREATING_PATH, IDENTITY_PATH, error));
    return disk_sync_directory(disk, ".", error);
}

Status directory_found(Disk *disk, Identity identity, Bytes founders, const SegmentHeader *first,
                       CheckpointFile checkpoint, Error *error)
{
    TRY(furnish(disk, identity.incarnation, first, checkpoint, error));
    TRY(directory_save_identity(disk, identity, founders, error));
    TRY(disk_remove(disk, CREATING_PATH, error));
    return disk_sync_directory(disk, ".", error);
}

Status directory_read(Disk *disk, Directory *directory, Error *error)
{
    uint64_t identity[IDENTITY_FIELD_COUNT];
    uint64_t vote[VOTE_FIELD_COUNT];
    Format format;

    TRY(envelope_load(disk, IDENTITY_PATH,
                      &(Envelope){IDENTITY_MAGIC, identity, COUNT_OF(identity), .format = &format},
                      &directory->founders, error));
    Incarnation incarnation = identity[IDENTITY_INCARNATION];

    directory->identity = (Identity){(MemberId)identity[IDENTITY_MEMBER], incarnation, format};
    TRY(envelope_load(disk, VOTE_PATH, &(Envelope){VOTE_MAGIC, vote, COUNT_OF(vote)}, NULL, error));
    if (vote[VOTE_INCARNATION] != incarnation) {
        return FAIL(error, STATUS_DAMAGED, VOTE_PATH " belongs to another data directory");
    }
    directory->vote = (Vote){vote[VOTE_TERM], vote[VOTE_CANDIDATE]};
    return manifest_load(disk, incarnation, &directory->manifest, error);
}

void directory_evict(Disk *disk)
{
    disk_evict(disk, IDENTITY_PATH);
    disk_evict(disk, VOTE_PATH);
    disk_evict(disk, MANIFEST_PATH);
}

StoreState directory_state(const Directory *directory)
{
    return (StoreState){
        .format = directory->identity.format,
        .incarnation = directory->identity.incarnation,
        .founders = buffer_bytes(&directory->founders),
        .vote = directory->vote,
        .checkpoint = directory->manifest.checkpoint.position,
    };
}

Status directory_list(Disk *disk, Listing *listing, Error *error)
{
    TRY(disk_list(disk, ".", listing, error));
    return disk_list(disk, WAL_DIRECTORY, listing, error);
}

bool directory_is_leftover(const Manifest *manifest, const DirectoryEntry *entry)
{
    uint64_t number;

    if (entry->is_directory) {
        return false;
    }
    if (is_numbered(entry, segment_path, &number)) {
        return number < manifest->first_segment || number > manifest->last_segment;
    }
    if (is_numbered(entry, checkpoint_path, &number)) {
        return number != manifest->checkpoint.number;
    }
    return is_unfinished(entry);
}

Status directory_remove_leftovers(Disk *disk, const Manifest *manifest, Error *error)
{
    Listing listing = {0};
    Status status = directory_list(disk, &listing, error);

    for (size_t i = 0; i < listing.count && status == STATUS_OK; i++) {
        if (directory_is_leftover(manifest, &listing.entries[i])) {
            status = disk_remove(disk, listing.entries[i].path.text, error);
        }
    }
    free(listing.entries);
    return status;
}

static Path aside_path(uint64_t number)
{
    return path_format(ASIDE_PREFIX "%" PRIu64, number);
}

/* Fails at a file that is not a node's, since the emptied directory would be refused for it. */
static Status find_last_aside(const Disk *disk, const Listing *listing, uint64_t *last,
                              Error *error)
{
    for (size_t i = 0; i < listing->count; i++) {
        const DirectoryEntry *entry = &listing->entries[i];
        Bytes name = bytes_of_string(entry->path.text);

        if (!is_a_nodes(entry) && !is_ignored(entry)) {
            error_format(error, STATUS_USAGE, "%s holds %s, which is not a node's file", disk->name,
                         text_quote(name).text);
            error_format_hint(error, "nothing was changed; move that elsewhere first");
            return STATUS_USAGE;
        }
        if (bytes_start_with(name, bytes_of_string(ASIDE_PREFIX))) {
            uint32_t number = (uint32_t)strtoul(entry->path.text + strlen(ASIDE_PREFIX), NULL, 10);

            *last = is_named(entry, aside_path(number).text) ? max_u64(*last, number) : *last;
        }
    }
    return STATUS_OK;
}

/* The last such directory is that of an interrupted attempt if it has none of the present names. */
static Status choose_aside(Disk *disk, const Listing *listing, Path *aside, Error *error)
{
    Listing kept = {0};
    uint64_t last = 0;

    TRY(find_last_aside(disk, listing, &last, error));
    *aside = aside_path(last);
    Status status = last > 0 ? disk_list(disk, aside->text, &kept, error) : STATUS_OK;
    bool taken = last == 0;

    for (size_t i = 0; i < kept.count; i++) {
        const char *name = kept.entries[i].path.text + strlen(aside->text) + 1;

        for (size_t j = 0; j < listing->count; j++) {
            taken |= is_named(&listing->entries[j], name);
        }
    }
    free(kept.entries);
    *aside = aside_path(last + taken);
    return status;
}

static Status move_aside(Disk *disk, const Listing *listing, bool last, const Path *aside,
                         Error *error)
{
    for (size_t i = 0; i < listing->count; i++) {
        const DirectoryEntry *entry = &listing->entries[i];
        const char *name = entry->path.text;
        bool goes_last = is_named(entry, IDENTITY_PATH) || is_named(entry, VERDICT_PATH);

        if (is_a_nodes(entry) && goes_last == last) {
            TRY(disk_rename(disk, name, path_format("%s/%s", aside->text, name).text, error));
        }
    }
    TRY(disk_sync_directory(disk, aside->text, error));
    return disk_sync_directory(disk, ".", error);
}

/* The identity goes last: while it is there, any missing file is damage, and no node starts.
 * So does a verdict, which must not be gone while the files that it is about are all there. */
static Status set_aside(Disk *disk, Listing *listing, Path *aside, Error *error)
{
    TRY(disk_list(disk, ".", listing, error));
    TRY(choose_aside(disk, listing, aside, error));
    TRY(disk_make_directory(disk, aside->text, error));
    TRY(disk_sync_directory(disk, ".", error));
    TRY(move_aside(disk, listing, false, aside, error));
    return move_aside(disk, listing, true, aside, error);
}

Status directory_set_aside(Disk *disk, Path *aside, Error *error)
{
    Listing listing = {0};

    TRY(disk_lock(disk, error));
    Status status = set_aside(disk, &listing, aside, error);

    free(listing.entries);
    disk_unlock(disk);
    return status;
}
