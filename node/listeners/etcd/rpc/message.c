#include "node/listeners/etcd/rpc/message.h"

#include "wal/base/memory.h"

#define BLOCK_BYTES_MIN 512
#define BLOCK_BYTES_MAX (64 * KIB)
/* What a message may take beyond twice its encoding. Two bytes can ask for a hundred. */
#define DECODED_EXTRA_BYTES_MAX (16 * MIB)
/* Far more than the deepest txn that is served needs, and far less than a thread has. */
#define DECODING_STACK_BYTES_MAX (256 * KIB)
/* A field's tag and its length. */
#define HEAD_BYTES_MAX 15

typedef struct ArenaBlock {
    struct ArenaBlock *next;
    uint64_t space[];
} ArenaBlock;

typedef struct Decoding {
    Arena *arena;
    size_t bytes_max;
    uintptr_t first_frame;
    const Failure *failure;
} Decoding;

static void *arena_take(Arena *arena, size_t size)
{
    size = (size + sizeof(uint64_t) - 1) & ~(sizeof(uint64_t) - 1);
    if (arena->blocks == NULL || size > arena->left) {
        size_t usual = min_u64(max_u64(arena->bytes, BLOCK_BYTES_MIN), BLOCK_BYTES_MAX);
        ArenaBlock *block = memory_allocate(sizeof *block + max_u64(size, usual));

        block->next = arena->blocks;
        arena->blocks = block;
        arena->left = max_u64(size, usual);
        arena->bytes += arena->left;
    }
    arena->left -= size;
    return (uint8_t *)arena->blocks->space + arena->left;
}

void *arena_allocate(Arena *arena, size_t size)
{
    return memset(arena_take(arena, size), 0, size);
}

void arena_free(Arena *arena)
{
    while (arena->blocks != NULL) {
        ArenaBlock *block = arena->blocks;

        arena->blocks = block->next;
        free(block);
    }
    *arena = (Arena){0};
}

/* protobuf-c recurses with no limit, and allocates each nested message before it descends. So its
 * allocator can bound the depth, and needs no second reader that might see the bytes otherwise. */
static void *allocate_within_bounds(void *context, size_t size)
{
    Decoding *decoding = context;

    if (decoding->first_frame - (uintptr_t)__builtin_frame_address(0) > DECODING_STACK_BYTES_MAX) {
        decoding->failure = &FAILURE_TOO_MANY_OPS;
        return NULL;
    }
    if (decoding->arena->bytes + size > decoding->bytes_max) {
        decoding->failure = &FAILURE_REQUEST_TOO_LARGE;
        return NULL;
    }
    return arena_take(decoding->arena, size);
}

static void leave_to_arena(void *context, void *memory)
{
    (void)context, (void)memory;
}

const Failure *message_decode(const ProtobufCMessageDescriptor *type, Bytes encoded, Arena *arena,
                              ProtobufCMessage **message)
{
    static const Failure malformed = {CODE_INTERNAL,
                                      "grpc: error unmarshalling request: it is malformed"};
    Decoding decoding = {arena, arena->bytes + 2 * encoded.size + DECODED_EXTRA_BYTES_MAX,
                         (uintptr_t)__builtin_frame_address(0), &malformed};
    ProtobufCAllocator allocator = {allocate_within_bounds, leave_to_arena, &decoding};

    *message = protobuf_c_message_unpack(type, &allocator, encoded.size, encoded.data);
    return *message != NULL ? NULL : decoding.failure;
}

void message_append(Buffer *out, const ProtobufCMessage *message)
{
    protobuf_c_message_pack(message,
                            buffer_extend(out, protobuf_c_message_get_packed_size(message)));
}

static size_t store_varint(uint8_t *place, uint64_t number)
{
    size_t size = 0;

    for (; number >= 0x80; number >>= 7) {
        place[size++] = (uint8_t)(number | 0x80);
    }
    place[size] = (uint8_t)number;
    return size + 1;
}

static size_t store_head(uint8_t head[HEAD_BYTES_MAX], uint32_t field, size_t content_bytes)
{
    size_t size = store_varint(head, field << 3 | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED);

    return size + store_varint(head + size, content_bytes);
}

void message_append_field(Buffer *out, uint32_t field, const ProtobufCMessage *message)
{
    size_t content_bytes = protobuf_c_message_get_packed_size(message);

    buffer_reserve(out, HEAD_BYTES_MAX + content_bytes);
    out->size += store_head(out->data + out->size, field, content_bytes);
    protobuf_c_message_pack(message, buffer_extend(out, content_bytes));
}

void message_enclose(Buffer *out, size_t start, uint32_t field)
{
    size_t content_bytes = out->size - start;
    uint8_t head[HEAD_BYTES_MAX];
    size_t size = store_head(head, field, content_bytes);

    buffer_extend(out, size);
    memmove(out->data + start + size, out->data + start, content_bytes);
    memcpy(out->data + start, head, size);
}
