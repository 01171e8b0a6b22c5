/* The frame of every small file and file header. Later formats keep it, so that any version can
 * tell a newer file from a damaged one.
 *
 *   size  field
 *      8  magic: the kind of file, in ASCII
 *      8  format version
 *    8*n  fields: big-endian integers, as the file's owner lays them out
 *    any  trailing bytes, if the owner has any
 *      8  XXH3-64 of all that comes before
 */
#pragma once

#include "wal/base/format.h"
#include "wal/disk.h"

#define FRESH_SUFFIX ".new"
#define ENVELOPE_BYTES(field_count) (((size_t)(field_count) + 3) * sizeof(uint64_t))

typedef struct Envelope {
    const char *magic;
    uint64_t *fields;
    size_t field_count;
    Bytes trailing;
    Format *format; /* NULL for a kind of file that no format has changed */
} Envelope;

void envelope_encode(const Envelope *envelope, Buffer *out);

/* Checks the file's first `size` bytes and fills in the fields and the format. Appends the trailing
 * bytes to `trailing`, if that is given. STATUS_USAGE for a later format. */
MUST_USE Status envelope_read(File *file, size_t size, const Envelope *envelope, Buffer *trailing,
                              Error *error);

/* As envelope_read, for a whole file. */
MUST_USE Status envelope_load(Disk *disk, const char *path, const Envelope *envelope,
                              Buffer *trailing, Error *error);
/* Writes and syncs the start of a file, made if it is missing. Its name is not yet durable. */
MUST_USE Status envelope_write(Disk *disk, const char *path, const Envelope *envelope,
                               Error *error);
/* Replaces a file of the top directory, atomically and durably, by way of PATH.new. */
MUST_USE Status envelope_replace(Disk *disk, const char *path, const Envelope *envelope,
                                 Error *error);

/* Fills in the error: "PATH is damaged: PROBLEM at offset N". */
void file_report_damage(const File *file, uint64_t offset, const char *problem, Error *error);
#define FILE_DAMAGED(file, offset, problem, error) \
    (file_report_damage((file), (offset), (problem), (error)), STATUS_DAMAGED)
