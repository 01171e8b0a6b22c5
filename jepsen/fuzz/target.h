/* A target gives any bytes at all to one parser, and asserts what must hold of the outcome. */
#pragma once

#include "wal/base/bytes.h"

typedef struct Target {
    const char *name;
    void (*run)(Bytes input);
    unsigned mutations; /* that a replay makes of each input: fewer where a run costs more */
} Target;

/* Ends the process if there is none. */
const Target *target_find(const char *name);

/* Takes the bytes up to the next C1 C1, a code that MessagePack never uses, and copies them to a
 * block of just their size, so that a sanitizer sees an overrun. Start with an empty piece. False
 * at the end, when the piece has been freed. */
bool target_next_piece(Bytes *input, Buffer *piece);

/* Asserts that the bytes are exactly one MessagePack value. */
void target_check_value(Bytes encoded);

/* While this is set every checksum is 1, so that a reader goes on into what was altered. */
extern bool checksums_are_blind;

void fuzz_frames(Bytes input);
void fuzz_requests(Bytes input);
void fuzz_http(Bytes input);
void fuzz_gateway_http(Bytes input);
void fuzz_gateway_json(Bytes input);
void fuzz_protobuf(Bytes input);
void fuzz_http2(Bytes input);
void fuzz_grpc(Bytes input);
void fuzz_peers(Bytes input);
void fuzz_recovery(Bytes input);
void fuzz_records(Bytes input);
void fuzz_images(Bytes input);
void fuzz_backups(Bytes input);
void fuzz_snapshots(Bytes input);
void fuzz_json(Bytes input);
void fuzz_import(Bytes input);
void fuzz_words(Bytes input);
void fuzz_settings(Bytes input);
void fuzz_tokens(Bytes input);
