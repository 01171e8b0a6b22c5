/* etcd's API: a message, the calls of one connection, and its raw bytes. */
#include "jepsen/fuzz/etcd_visit.h"
#include "jepsen/fuzz/target.h"
#include "node/listeners/etcd/methods/table.h"
#include "wal/base/pack.h"

#define FRAME_DATA 0
#define FRAME_HEADERS 1
#define FRAME_RST_STREAM 3
#define FRAME_SETTINGS 4
#define END_STREAM 1
#define END_HEADERS 4
#define FRAME_BYTES_MAX (16 * KIB)
#define PREFIX_BYTES 5

/* A piece's first byte: these flags, and the method in the rest. */
#define METHOD_BITS 0x1f
#define JOINS 0x20     /* it comes in one read with the next */
#define CONTINUES 0x40 /* on the stream that the method last had */
#define RESETS 0x80

#define ETCD(method) "/etcdserverpb." method

/* The corpus names them by their places. */
static const char *const PATHS[] = {
    ETCD("KV/Range"),
    ETCD("KV/Put"),
    ETCD("KV/DeleteRange"),
    ETCD("KV/Txn"),
    ETCD("KV/Compact"),
    ETCD("KV/RangeStream"),
    ETCD("Watch/Watch"),
    ETCD("Lease/LeaseGrant"),
    ETCD("Lease/LeaseRevoke"),
    ETCD("Lease/LeaseKeepAlive"),
    ETCD("Lease/LeaseTimeToLive"),
    ETCD("Lease/LeaseLeases"),
    ETCD("Cluster/MemberList"),
    ETCD("Maintenance/Status"),
    ETCD("Maintenance/Alarm"),
    ETCD("Maintenance/Defragment"),
    ETCD("Maintenance/HashKV"),
    ETCD("Maintenance/MoveLeader"),
    ETCD("Maintenance/Snapshot"),
    ETCD("Auth/Authenticate"),
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/Watch",
};

typedef struct Calls {
    Buffer frames;
    uint32_t next_stream;
    uint32_t streams[COUNT_OF(PATHS)]; /* each method's last, or 0 */
} Calls;

static const Method *find_method(size_t place)
{
    const Failure *failure = NULL;
    const Method *method = method_for_grpc(bytes_of_string(PATHS[place]), &failure);

    ASSERT(method != NULL);
    return method;
}

/* False if it is refused. */
static bool decode_and_encode(const Method *method, Bytes encoded, Buffer *out)
{
    ProtobufCMessage *message = NULL;
    Arena arena = {0};
    bool decoded = message_decode(method->request, encoded, &arena, &message) == NULL;

    if (decoded) {
        message_append(out, message);
    }
    arena_free(&arena);
    return decoded;
}

/* The input is a request of each method in turn. What is taken means the same when written anew. */
void fuzz_protobuf(Bytes input)
{
    for (size_t place = 0; place < COUNT_OF(PATHS); place++) {
        Buffer once = {0};
        Buffer twice = {0};

        /* protobuf-c takes a field 0 whose tag is padded, and refuses it as it writes it. */
        if (decode_and_encode(find_method(place), input, &once) &&
            decode_and_encode(find_method(place), buffer_bytes(&once), &twice)) {
            ASSERT(bytes_equal(buffer_bytes(&once), buffer_bytes(&twice)));
        }
        buffer_free(&once);
        buffer_free(&twice);
    }
}

/* Each piece is what one read brings. The first bytes choose the version of HTTP. */
void fuzz_http2(Bytes input)
{
    Buffer reads = {0};
    Buffer piece = {0};

    while (target_next_piece(&input, &piece)) {
        pack_bin(&reads, buffer_bytes(&piece));
    }
    etcd_visit(buffer_bytes(&reads));
    buffer_free(&reads);
}

static void begin_frame(Buffer *out, size_t size, uint8_t type, uint8_t flags, uint32_t stream)
{
    store_u32(buffer_extend(out, 4), (uint32_t)size << 8 | type);
    *buffer_extend(out, 1) = flags;
    store_u32(buffer_extend(out, 4), stream);
}

static uint32_t open_stream(Calls *calls, const char *path)
{
    /* In HPACK: POST, http, the authority "a", the path, and the content type. */
    static const char format[] = "\x83\x86\x01\x01"
                                 "a\x04%c%s\x0f\x10\x10"
                                 "application/grpc";
    uint32_t stream = calls->next_stream;
    Buffer block = {0};

    buffer_printf(&block, format, (int)strlen(path), path);
    begin_frame(&calls->frames, block.size, FRAME_HEADERS, END_HEADERS, stream);
    buffer_append(&calls->frames, buffer_bytes(&block));
    buffer_free(&block);
    calls->next_stream += 2;
    return stream;
}

static void add_call(Calls *calls, uint8_t choice, Bytes message)
{
    size_t place = (choice & METHOD_BITS) % COUNT_OF(PATHS);
    uint32_t *stream = &calls->streams[place];
    Buffer *out = &calls->frames;

    if (*stream == 0 || (choice & CONTINUES) == 0) {
        *stream = open_stream(calls, PATHS[place]);
    }
    message.size = min_u64(message.size, FRAME_BYTES_MAX - PREFIX_BYTES);
    begin_frame(out, PREFIX_BYTES + message.size, FRAME_DATA,
                find_method(place)->client_streams && message.size > 0 ? 0 : END_STREAM, *stream);
    *buffer_extend(out, 1) = 0;
    store_u32(buffer_extend(out, 4), (uint32_t)message.size);
    buffer_append(out, message);
    if ((choice & RESETS) != 0) {
        begin_frame(out, 4, FRAME_RST_STREAM, 0, *stream);
        store_u32(buffer_extend(out, 4), 0);
    }
}

/* Each piece is a byte that chooses the call, and its message. The frames are always right, so that
 * the search goes on in the methods. */
void fuzz_grpc(Bytes input)
{
    Calls calls = {.next_stream = 1};
    Buffer reads = {0};
    Buffer piece = {0};

    buffer_printf(&calls.frames, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    begin_frame(&calls.frames, 0, FRAME_SETTINGS, 0, 0);
    while (target_next_piece(&input, &piece)) {
        if (piece.size == 0) {
            continue;
        }
        add_call(&calls, piece.data[0], bytes_after(buffer_bytes(&piece), 1));
        if ((piece.data[0] & JOINS) == 0) {
            pack_bin(&reads, buffer_bytes(&calls.frames));
            calls.frames.size = 0;
        }
    }
    pack_bin(&reads, buffer_bytes(&calls.frames));
    etcd_visit(buffer_bytes(&reads));
    buffer_free(&calls.frames);
    buffer_free(&reads);
}
