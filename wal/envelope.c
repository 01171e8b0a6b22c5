#include "wal/envelope.h"

#include <inttypes.h>
#include <xxhash.h>

#define WORD_BYTES sizeof(uint64_t)
#define SMALL_FILE_BYTES_MAX MIB

void file_report_damage(const File *file, uint64_t offset, const char *problem, Error *error)
{
    error_format(error, STATUS_DAMAGED, "%s is damaged: %s at offset %" PRIu64, file->path.text,
                 problem, offset);
}

void envelope_encode(const Envelope *envelope, Buffer *out)
{
    size_t start = out->size;

    buffer_append(out, bytes_of(envelope->magic, WORD_BYTES));
    store_u64(buffer_extend(out, WORD_BYTES),
              envelope->format != NULL ? *envelope->format : FORMAT_FIRST);
    for (size_t i = 0; i < envelope->field_count; i++) {
        store_u64(buffer_extend(out, WORD_BYTES), envelope->fields[i]);
    }
    buffer_append(out, envelope->trailing);
    uint64_t checksum = XXH3_64bits(out->data + start, out->size - start);

    store_u64(buffer_extend(out, WORD_BYTES), checksum);
}

static Status check_frame(const File *file, Bytes bytes, const Envelope *envelope, Error *error)
{
    size_t covered = bytes.size - WORD_BYTES;
    uint64_t version = load_u64(bytes.data + WORD_BYTES);

    if (XXH3_64bits(bytes.data, covered) != load_u64(bytes.data + covered)) {
        return FILE_DAMAGED(file, 0, "checksum mismatch", error);
    }
    if (memcmp(bytes.data, envelope->magic, WORD_BYTES) != 0) {
        return FILE_DAMAGED(file, 0, "another kind of file starts", error);
    }
    if (version < FORMAT_FIRST || version > FORMAT_NEWEST) {
        error_format(error, STATUS_USAGE,
                     "%s has format %" PRIu64 ", and this program reads up to %" PRIu64,
                     file->path.text, version, FORMAT_NEWEST);
        error_format_hint(error, "run the version of tidemark that wrote it, or a later one");
        return STATUS_USAGE;
    }
    if (bytes.size < ENVELOPE_BYTES(envelope->field_count)) {
        return FILE_DAMAGED(file, covered, "a field is missing", error);
    }
    return STATUS_OK;
}

static Status decode(const File *file, Bytes bytes, const Envelope *envelope, Buffer *trailing,
                     Error *error)
{
    TRY(check_frame(file, bytes, envelope, error));
    const uint8_t *next = bytes.data + 2 * WORD_BYTES;

    if (envelope->format != NULL) {
        *envelope->format = load_u64(bytes.data + WORD_BYTES);
    }
    for (size_t i = 0; i < envelope->field_count; i++, next += WORD_BYTES) {
        envelope->fields[i] = load_u64(next);
    }
    if (trailing != NULL) {
        buffer_append(trailing, bytes_of(next, bytes.size - ENVELOPE_BYTES(envelope->field_count)));
    }
    return STATUS_OK;
}

Status envelope_read(File *file, size_t size, const Envelope *envelope, Buffer *trailing,
                     Error *error)
{
    Buffer bytes = {0};

    if (file->size < max_u64(size, ENVELOPE_BYTES(0))) {
        return FILE_DAMAGED(file, file->size, "it ends early", error);
    }
    Status status = file_read(file, 0, size, &bytes, error);
    if (status == STATUS_OK) {
        status = decode(file, buffer_bytes(&bytes), envelope, trailing, error);
    }
    buffer_free(&bytes);
    return status;
}

Status envelope_load(Disk *disk, const char *path, const Envelope *envelope, Buffer *trailing,
                     Error *error)
{
    File file;

    TRY(file_open(disk, path, FILE_READ, &file, error));
    Status status = file.size > SMALL_FILE_BYTES_MAX
                        ? FILE_DAMAGED(&file, SMALL_FILE_BYTES_MAX, "it goes on", error)
                        : envelope_read(&file, file.size, envelope, trailing, error);

    file_close(&file);
    return status;
}

Status envelope_write(Disk *disk, const char *path, const Envelope *envelope, Error *error)
{
    File file;
    Buffer bytes = {0};

    TRY(file_open(disk, path, FILE_CREATE, &file, error));
    envelope_encode(envelope, &bytes);
    Status status = file_write_durably(&file, 0, buffer_bytes(&bytes), error);

    buffer_free(&bytes);
    file_close(&file);
    return status;
}

Status envelope_replace(Disk *disk, const char *path, const Envelope *envelope, Error *error)
{
    Path fresh = path_format("%s" FRESH_SUFFIX, path);

    TRY(disk_remove(disk, fresh.text, error));
    TRY(envelope_write(disk, fresh.text, envelope, error));
    TRY(disk_rename(disk, fresh.text, path, error));
    return disk_sync_directory(disk, ".", error);
}
