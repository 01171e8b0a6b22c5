#include "node/listeners/etcd/transport/http2_response.h"

#include "wal/base/memory.h"

#define ROOM_BYTES (64 * KIB)
#define FIELDS_MAX 16
#define FRAME_BYTES (16 * KIB)

typedef struct Fields {
    nghttp2_nv items[FIELDS_MAX];
    size_t count;
} Fields;

static void add_fields(Fields *fields, Headers headers)
{
    ASSERT(fields->count + headers.count <= FIELDS_MAX);
    for (size_t i = 0; i < headers.count; i++) {
        const Header *header = &headers.items[i];

        fields->items[fields->count++] = (nghttp2_nv){
            (uint8_t *)header->name.data, (uint8_t *)header->value.data, header->name.size,
            header->value.size,
            headers.constant ? NGHTTP2_NV_FLAG_NO_COPY_NAME | NGHTTP2_NV_FLAG_NO_COPY_VALUE : 0};
    }
}

/* This and the other calls that queue fail only for lack of memory, or on a stream that is being
 * reset, whose close follows. */
static void submit_head(Http2Response *response, unsigned status, Headers headers,
                        const nghttp2_data_provider *body)
{
    static const Header ok = HEADER(":status", "200");
    uint8_t digits[] = {(uint8_t)('0' + status / 100), (uint8_t)('0' + status / 10 % 10),
                        (uint8_t)('0' + status % 10)};
    Header other = {ok.name, bytes_of(digits, sizeof digits)};
    Fields fields;

    ASSERT(!response->begun);
    response->begun = true;
    fields.count = 0;
    add_fields(&fields, (Headers){status == 200 ? &ok : &other, 1, status == 200});
    add_fields(&fields, headers);
    (void)nghttp2_submit_response(response->library, response->id, fields.items, fields.count,
                                  body);
}

static void submit_trailers(const Http2Response *response)
{
    Fields fields;

    fields.count = 0;
    add_fields(&fields, response->trailers);
    (void)nghttp2_submit_trailer(response->library, response->id, fields.items, fields.count);
}

/* Only says how much the next frame holds; http2_response_pass_on moves the bytes. */
static ssize_t measure_frame(nghttp2_session *library, int32_t id,
                             uint8_t *space, /* NOLINT(readability-non-const-parameter) */
                             size_t size_max, uint32_t *flags, nghttp2_data_source *source,
                             void *session)
{
    Http2Response *response = source->ptr;
    size_t size = min_u64(unsent_next(&response->unsent).size, size_max);

    (void)library, (void)id, (void)space, (void)session;
    if (size == 0 && !response->ended) {
        response->deferred = true;
        return NGHTTP2_ERR_DEFERRED;
    }
    *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (response->ended && size == response->unsent.bytes) {
        *flags |= NGHTTP2_DATA_FLAG_EOF;
        if (response->trailers.count > 0) {
            *flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
            submit_trailers(response);
        }
    }
    return (ssize_t)size;
}

static void resume(Http2Response *response)
{
    if (response->deferred) {
        response->deferred = false;
        (void)nghttp2_session_resume_data(response->library, response->id);
    }
}

static void take_head(void *context, unsigned status, Headers headers)
{
    submit_head(context, status, headers,
                &(nghttp2_data_provider){.source.ptr = context, .read_callback = measure_frame});
}

/* nghttp2 would send each response whole before the next, and a long one would hold up the rest. */
static void take_turns_with_others(const Http2Response *response)
{
    static const nghttp2_extpri in_turns = {NGHTTP2_EXTPRI_DEFAULT_URGENCY, .inc = 1};

    (void)nghttp2_session_change_extpri_stream_priority(response->library, response->id, &in_turns,
                                                        1);
}

static void take_body(void *context, Buffer *part)
{
    Http2Response *response = context;

    ASSERT(response->begun && !response->ended);
    if (response->omits_body) {
        buffer_free(part);
        return;
    }
    if (response->body_bytes <= FRAME_BYTES && response->body_bytes + part->size > FRAME_BYTES) {
        take_turns_with_others(response);
    }
    response->body_bytes += part->size;
    unsent_add(&response->unsent, part);
    resume(response);
}

static Bytes copy_text(uint8_t **next, Bytes text)
{
    uint8_t *copy = *next;

    if (text.size > 0) {
        memcpy(copy, text.data, text.size);
    }
    *next += text.size;
    return bytes_of(copy, text.size);
}

/* In one allocation. */
static Headers copy_headers(Headers headers)
{
    size_t size = headers.count * sizeof(Header);

    for (size_t i = 0; i < headers.count; i++) {
        size += headers.items[i].name.size + headers.items[i].value.size;
    }
    Header *items = memory_allocate(size);
    uint8_t *next = (uint8_t *)(items + headers.count);

    for (size_t i = 0; i < headers.count; i++) {
        items[i].name = copy_text(&next, headers.items[i].name);
        items[i].value = copy_text(&next, headers.items[i].value);
    }
    return (Headers){items, headers.count, false};
}

static void take_end(void *context, Headers trailers)
{
    Http2Response *response = context;

    ASSERT(!response->ended);
    response->ended = true;
    if (!response->begun) {
        submit_head(response, 200, trailers, NULL);
    } else if (trailers.count > 0) {
        response->trailers = trailers.constant ? trailers : copy_headers(trailers);
    }
    resume(response);
}

static bool has_room(void *context)
{
    Http2Response *response = context;
    bool roomy = response->unsent.bytes < ROOM_BYTES;

    response->wants_room |= !roomy;
    return roomy;
}

const Responder HTTP2_RESPONDER = {
    .head = take_head,
    .body = take_body,
    .end = take_end,
    .has_room = has_room,
};

void http2_response_init(Http2Response *response, nghttp2_session *library, int32_t id,
                         Client *client)
{
    *response = (Http2Response){.library = library, .id = id};
    unsent_init(&response->unsent, client);
}

void http2_response_free(Http2Response *response)
{
    unsent_free(&response->unsent);
    if (!response->trailers.constant) {
        free((void *)response->trailers.items);
    }
}

bool http2_response_pass_on(Http2Response *response, Stream *stream, Bytes frame_head, size_t size)
{
    stream_queue(stream, frame_head, bytes_of(unsent_next(&response->unsent).data, size));
    unsent_take(&response->unsent, size);
    bool drained = response->wants_room && response->unsent.bytes < ROOM_BYTES;

    response->wants_room &= !drained;
    return drained;
}
