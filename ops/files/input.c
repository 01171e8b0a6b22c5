#include "ops/files/input.h"

#include "wal/base/text.h"

#include <errno.h>

#define READ_BYTES (64 * KIB)
#define SIGNATURE_BYTES 4
#define SIGNATURE(literal)                              \
    {                                                   \
        (const uint8_t *)(literal), sizeof(literal) - 1 \
    }

static const char UTF_8[] = "UTF-8";

/* UTF-32's mark starts with UTF-16's, so it comes first. */
static const struct {
    Bytes mark;
    const char *encoding;
} MARKS[] = {
    {SIGNATURE(BYTE_ORDER_MARK), UTF_8},     {SIGNATURE("\xff\xfe\0\0"), "UTF-32LE"},
    {SIGNATURE("\0\0\xfe\xff"), "UTF-32BE"}, {SIGNATURE("\xff\xfe"), "UTF-16LE"},
    {SIGNATURE("\xfe\xff"), "UTF-16BE"},
};

static const struct {
    Bytes signature;
    const char *kind;
    const char *remedy;
} NOT_TEXT[] = {
    {SIGNATURE("PK\3\4"), "a workbook or a zip archive", "save it as CSV, or unpack it"},
    {SIGNATURE("\xd0\xcf\x11\xe0"), "an Excel workbook", "save it as CSV"},
    {SIGNATURE("\x1f\x8b"), "compressed with gzip", "pipe it in: zcat FILE | tidemark import -"},
    {SIGNATURE("\x28\xb5\x2f\xfd"), "compressed with zstd",
     "pipe it in: zstdcat FILE | tidemark import -"},
};

static Status read_bytes(void *context, uint8_t *place, size_t room, size_t *size, Error *error)
{
    Bytes *bytes = context;

    (void)error;
    *size = min_u64(room, bytes->size);
    if (*size > 0) {
        memcpy(place, bytes->data, *size);
    }
    *bytes = bytes_after(*bytes, *size);
    return STATUS_OK;
}

Source source_of_bytes(Bytes *bytes)
{
    return (Source){read_bytes, bytes};
}

void position_advance(Position *position, Bytes passed)
{
    Position at = *position;

    for (size_t i = 0; i < passed.size; i++) {
        uint8_t byte = passed.data[i];

        if (byte == '\r' || byte == '\n') {
            at.line += byte == '\r' || !at.after_return;
            at.column = 0;
        } else {
            at.column += (byte & 0xc0) != 0x80;
        }
        at.after_return = byte == '\r';
    }
    *position = at;
}

static void drop_front(Buffer *buffer, size_t size)
{
    if (size > 0) {
        buffer->size -= size;
        memmove(buffer->data, buffer->data + size, buffer->size);
    }
}

static Status read_raw(Input *input, Error *error)
{
    Buffer *raw = &input->raw;
    size_t size = 0;

    buffer_reserve(raw, READ_BYTES);
    TRY(input->source.read(input->source.context, raw->data + raw->size, READ_BYTES, &size, error));
    raw->size += size;
    input->source_ended = size == 0;
    return STATUS_OK;
}

static const char *choose_encoding(Buffer *raw, const char *named)
{
    const uint8_t *start = raw->data;

    for (size_t i = 0; i < COUNT_OF(MARKS); i++) {
        if (bytes_start_with(buffer_bytes(raw), MARKS[i].mark)) {
            drop_front(raw, MARKS[i].mark.size);
            return MARKS[i].encoding;
        }
    }
    if (named != NULL) {
        return named;
    }
    if (raw->size >= 2 && (start[0] == 0) != (start[1] == 0)) {
        return start[0] == 0 ? "UTF-16BE" : "UTF-16LE";
    }
    return UTF_8;
}

static Status open_decoder(const char *encoding, iconv_t *decoder, Error *error)
{
    /* To iconv an empty name is the locale's encoding, and a slash starts options that lose text.
     */
    bool plain = encoding[0] != '\0' && strchr(encoding, '/') == NULL;
    iconv_t opened = plain ? iconv_open(UTF_8, encoding) : (iconv_t)-1;

    if (opened == (iconv_t)-1) {
        error_format(error, STATUS_USAGE, "the encoding %s is unknown",
                     text_quote(bytes_of_string(encoding)).text);
        error_format_hint(error, "\"iconv -l\" lists the encodings, such as windows-1252");
        return STATUS_USAGE;
    }
    *decoder = opened;
    return STATUS_OK;
}

Status input_open(Input *input, Source source, const char *encoding, Error *error)
{
    *input = (Input){.position = {.line = 1}, .source = source};
    while (input->raw.size < SIGNATURE_BYTES && !input->source_ended) {
        TRY(read_raw(input, error));
    }
    for (size_t i = 0; i < COUNT_OF(NOT_TEXT); i++) {
        if (bytes_start_with(buffer_bytes(&input->raw), NOT_TEXT[i].signature)) {
            error_format(error, STATUS_BAD_REQUEST, "it is not text, but %s", NOT_TEXT[i].kind);
            error_format_hint(error, "%s", NOT_TEXT[i].remedy);
            return STATUS_BAD_REQUEST;
        }
    }
    input->encoding = choose_encoding(&input->raw, encoding);
    return open_decoder(input->encoding, &input->decoder, error);
}

void input_close(Input *input)
{
    if (input->decoder != NULL) {
        iconv_close(input->decoder);
    }
    buffer_free(&input->raw);
    buffer_free(&input->text);
}

/* Moves what it can from `raw` to `text`. Returns 0, or the errno at which iconv stopped. */
static int convert(Input *input)
{
    char *in = (char *)input->raw.data;
    size_t in_left = input->raw.size;
    int failure = E2BIG;

    while (failure == E2BIG) {
        buffer_reserve(&input->text, READ_BYTES);

        char *out = (char *)input->text.data + input->text.size;
        size_t out_left = READ_BYTES;
        /* Some decoders hold a letter back in case an accent follows; no input makes them yield. */
        char **from = input->source_ended && input->raw.size == 0 ? NULL : &in;

        failure = iconv(input->decoder, from, &in_left, &out, &out_left) == (size_t)-1 ? errno : 0;
        input->text.size += READ_BYTES - out_left;
    }
    drop_front(&input->raw, input->raw.size - in_left);
    return failure;
}

static Status refuse_encoding(const Input *input, bool cut_short, Error *error)
{
    Position at = input->position;

    position_advance(&at, buffer_bytes(&input->text));
    return FAIL_AT_LINE(error, at.line,
                        "save the file as UTF-8, or name its encoding, as in --encoding "
                        "windows-1252; if the rest of it is right, mend that character",
                        "the byte 0x%02x in column %" PRIu64 " is not valid %s%s",
                        input->raw.data[0], at.column + 1, input->encoding,
                        cut_short ? ", or the file is cut short" : "");
}

static Status decode_more(Input *input, Error *error)
{
    size_t size_before = input->text.size;
    bool last = input->source_ended && input->raw.size == 0;
    int failure = convert(input);

    input->ended = last;
    if (failure != 0 && (failure != EINVAL || input->source_ended)) {
        return refuse_encoding(input, failure == EINVAL, error);
    }
    return input->text.size > size_before || input->source_ended ? STATUS_OK
                                                                 : read_raw(input, error);
}

Bytes input_peek(Input *input, size_t wanted)
{
    while (input->text.size - input->skipped < wanted && !input->ended) {
        drop_front(&input->text, input->skipped);
        input->skipped = 0;
        if (decode_more(input, &input->failure) != STATUS_OK) {
            input->ended = true;
        }
    }
    return bytes_after(buffer_bytes(&input->text), input->skipped);
}

void input_skip(Input *input, size_t size)
{
    Bytes rest = bytes_after(buffer_bytes(&input->text), input->skipped);

    ASSERT(size <= rest.size);
    position_advance(&input->position, bytes_of(rest.data, size));
    input->skipped += size;
}

int input_skip_space(Input *input)
{
    for (Bytes text = input_peek(input, 1); text.size > 0; text = input_peek(input, 1)) {
        uint8_t byte = text.data[0];

        if (byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n') {
            input_skip(input, 1);
        } else if (bytes_start_with(text, bytes_of_string(BYTE_ORDER_MARK))) {
            input_skip(input, strlen(BYTE_ORDER_MARK));
        } else {
            return byte;
        }
    }
    return INPUT_END;
}

Status input_check(const Input *input, Error *error)
{
    if (input->failure.status != STATUS_OK) {
        *error = input->failure;
    }
    return input->failure.status;
}
