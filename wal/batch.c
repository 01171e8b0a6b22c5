#include "wal/batch.h"

#include <xxhash.h>

enum {
    AT_CHECKSUM = 0,
    AT_PREVIOUS = 8,
    AT_DISTANCE = 16,
    AT_BODY_CHECKSUM = 24,
    AT_SIZE = 32,
    AT_COUNT = 36,
    AT_FIRST = 40,
    AT_COMMITTED = 48,
    AT_COMMIT_BEFORE = 56,
    AT_COMMIT_LAST = 64,
};

enum {
    ENTRY_AT_TERM = 0,
    ENTRY_AT_KIND = 8,
    ENTRY_AT_SIZE = 9,
    ENTRY_AT_DATA = 13
};

static size_t encoded_size(size_t entry_count, size_t data_bytes)
{
    return round_up_to_page(BATCH_HEADER_BYTES + entry_count * ENTRY_AT_DATA + data_bytes);
}

static void encode_entry(const LogEntry *entry, Buffer *out)
{
    uint8_t *place = buffer_extend(out, ENTRY_AT_DATA);

    store_u64(place + ENTRY_AT_TERM, entry->term);
    place[ENTRY_AT_KIND] = (uint8_t)entry->kind;
    store_u32(place + ENTRY_AT_SIZE, (uint32_t)entry->data.size);
    buffer_append(out, entry->data);
}

void store_encode_batch(const Batch *batch, Buffer *encoded)
{
    const LogSlice *slice = &batch->entries;
    size_t data_bytes = 0;

    for (size_t i = 0; i < slice->count; i++) {
        data_bytes += slice->entries[i].data.size;
    }
    ASSERT(slice->count <= BATCH_ENTRIES_MAX && data_bytes <= BATCH_BYTES_MAX);
    size_t size = encoded_size(slice->count, data_bytes);

    encoded->size = 0;
    buffer_reserve(encoded, size);
    uint8_t *header = buffer_extend(encoded, BATCH_HEADER_BYTES);

    memset(header, 0, BATCH_HEADER_BYTES);
    store_u32(header + AT_SIZE, (uint32_t)size);
    store_u32(header + AT_COUNT, (uint32_t)slice->count);
    store_u64(header + AT_FIRST, slice->first);
    store_u64(header + AT_COMMITTED, batch->committed);
    store_u64(header + AT_COMMIT_BEFORE, batch->commit_before);
    store_u64(header + AT_COMMIT_LAST, batch->commit_last);
    for (size_t i = 0; i < slice->count; i++) {
        encode_entry(&slice->entries[i], encoded);
    }
    size_t padding = size - encoded->size;

    memset(buffer_extend(encoded, padding), 0, padding);
}

static uint64_t header_checksum(const uint8_t *header, uint64_t seed)
{
    return XXH3_64bits_withSeed(header + AT_PREVIOUS, BATCH_HEADER_BYTES - AT_PREVIOUS, seed);
}

static uint64_t body_checksum(Bytes batch)
{
    return XXH3_64bits(batch.data + BATCH_HEADER_BYTES, batch.size - BATCH_HEADER_BYTES);
}

static BatchHeader parse_header(const uint8_t *header)
{
    return (BatchHeader){
        .checksum = load_u64(header + AT_CHECKSUM),
        .previous = load_u64(header + AT_PREVIOUS),
        .distance = load_u64(header + AT_DISTANCE),
        .body_checksum = load_u64(header + AT_BODY_CHECKSUM),
        .size = load_u32(header + AT_SIZE),
        .batch.entries.count = load_u32(header + AT_COUNT),
        .batch.entries.first = load_u64(header + AT_FIRST),
        .batch.committed = load_u64(header + AT_COMMITTED),
        .batch.commit_before = load_u64(header + AT_COMMIT_BEFORE),
        .batch.commit_last = load_u64(header + AT_COMMIT_LAST),
    };
}

BatchHeader batch_seal(Buffer *encoded, const Chain *chain, uint64_t seed)
{
    uint8_t *header = encoded->data;

    ASSERT(encoded->size >= BATCH_HEADER_BYTES && encoded->size == load_u32(header + AT_SIZE));
    store_u64(header + AT_PREVIOUS, chain->checksum);
    store_u64(header + AT_DISTANCE, chain->distance);
    store_u64(header + AT_BODY_CHECKSUM, body_checksum(buffer_bytes(encoded)));
    store_u64(header + AT_CHECKSUM, header_checksum(header, seed));
    return parse_header(header);
}

bool batch_decode_header(Bytes bytes, uint64_t seed, BatchHeader *header)
{
    ASSERT(bytes.size >= BATCH_HEADER_BYTES);
    *header = parse_header(bytes.data);
    return header->checksum == header_checksum(bytes.data, seed) && header->size > 0 &&
           header->size % DISK_PAGE_BYTES == 0 &&
           header->size <= encoded_size(BATCH_ENTRIES_MAX, BATCH_BYTES_MAX) &&
           header->batch.entries.count <= BATCH_ENTRIES_MAX;
}

static bool decode_entry(Bytes *in, LogEntry *entry)
{
    if (in->size < ENTRY_AT_DATA) {
        return false;
    }
    size_t size = load_u32(in->data + ENTRY_AT_SIZE);

    if (size > in->size - ENTRY_AT_DATA || in->data[ENTRY_AT_KIND] > LOG_MEMBERSHIP) {
        return false;
    }
    entry->term = load_u64(in->data + ENTRY_AT_TERM);
    entry->kind = (LogEntryKind)in->data[ENTRY_AT_KIND];
    entry->data = bytes_of(in->data + ENTRY_AT_DATA, size);
    *in = bytes_after(*in, ENTRY_AT_DATA + size);
    return true;
}

bool batch_decode_body(Bytes bytes, BatchHeader *header, Buffer *table)
{
    LogSlice *slice = &header->batch.entries;
    Bytes in = bytes_after(bytes, BATCH_HEADER_BYTES);

    if (body_checksum(bytes) != header->body_checksum) {
        return false;
    }
    table->size = 0;
    LogEntry *entries = (void *)buffer_extend(table, slice->count * sizeof(LogEntry));

    for (size_t i = 0; i < slice->count; i++) {
        if (!decode_entry(&in, &entries[i])) {
            return false;
        }
    }
    slice->entries = entries;
    return true;
}

bool batch_follows(const BatchHeader *header, const Chain *chain)
{
    LogIndex first = header->batch.entries.first;

    return header->previous == chain->checksum && header->distance == chain->distance &&
           first > 0 && first <= chain->next_index;
}

Chain chain_after(const BatchHeader *header)
{
    return (Chain){
        .checksum = header->checksum,
        .distance = header->distance + header->size,
        .next_index = header->batch.entries.first + header->batch.entries.count,
        .commit = header->batch.commit_last,
    };
}

LogSlice slice_between(LogSlice slice, LogIndex first, LogIndex end)
{
    first = max_u64(first, slice.first);
    end = min_u64(end, slice.first + slice.count);
    if (first >= end) {
        return (LogSlice){.first = first};
    }
    return (LogSlice){first, slice.entries + (first - slice.first), end - first};
}
