#include "jepsen/fuzz/target.h"

#include "wal/base/memory.h"
#include "wal/base/unpack.h"

#include <stdio.h>

static const Target targets[] = {
    {"frames", fuzz_frames, 50},
    {"requests", fuzz_requests, 60},
    {"peers", fuzz_peers, 30},
    {"recovery", fuzz_recovery, 100},
    {"records", fuzz_records, 500},
    {"images", fuzz_images, 500},
    {"backups", fuzz_backups, 500},
    {"tokens", fuzz_tokens, 300},
    {"json", fuzz_json, 1000},
    {"import", fuzz_import, 300},
    {"words", fuzz_words, 1000},
    {"settings", fuzz_settings, 300},
    {"http", fuzz_http, 100},
    {"snapshots", fuzz_snapshots, 500},
    {"gateway_http", fuzz_gateway_http, 2000},
    {"gateway_json", fuzz_gateway_json, 2000},
    {"protobuf", fuzz_protobuf, 500},
    {"http2", fuzz_http2, 30},
    {"grpc", fuzz_grpc, 30},
};

const Target *target_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        if (strcmp(name, targets[i].name) == 0) {
            return &targets[i];
        }
    }
    (void)fprintf(stderr, "error: there is no target \"%s\"; see jepsen/fuzz/corpus/\n", name);
    exit(2);
}

bool target_next_piece(Bytes *input, Buffer *piece)
{
    static const uint8_t separator[] = {0xc1, 0xc1};

    buffer_free(piece);
    if (input->size == 0) {
        return false;
    }
    const uint8_t *end = memmem(input->data, input->size, separator, sizeof separator);
    size_t size = end == NULL ? input->size : (size_t)(end - input->data);

    *piece = (Buffer){memory_allocate(max_u64(size, 1)), size, size};
    memcpy(piece->data, input->data, size);
    *input = bytes_after(*input, end == NULL ? size : size + sizeof separator);
    return true;
}

void target_check_value(Bytes encoded)
{
    Bytes value;
    bool well_formed = unpack_value(&encoded, &value);

    ASSERT(well_formed && encoded.size == 0);
}
