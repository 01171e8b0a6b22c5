#include "node/listeners/http/request.h"

#include "wal/base/bounds.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

typedef enum ValueType {
    VALUE_NUMBER,
    VALUE_ID, /* a number of all 64 bits */
    VALUE_BYTES,
    VALUE_NUMBER_OR_BYTES,
    VALUE_FLAG,
} ValueType;

static const struct {
    const char *name;
    ValueType type;
} PARAMETERS[PARAMETER_COUNT] = {
    [PARAMETER_AT] = {"at", VALUE_NUMBER},
    [PARAMETER_AT_LEAST] = {"at_least", VALUE_NUMBER},
    [PARAMETER_PIN] = {"pin", VALUE_NUMBER_OR_BYTES},
    [PARAMETER_LEASE] = {"lease", VALUE_ID},
    [PARAMETER_PREFIX] = {"prefix", VALUE_BYTES},
    [PARAMETER_FROM] = {"from", VALUE_BYTES},
    [PARAMETER_TO] = {"to", VALUE_BYTES},
    [PARAMETER_CLUSTER] = {"cluster", VALUE_BYTES},
    [PARAMETER_TIMEOUT_MS] = {"timeout_ms", VALUE_NUMBER},
    [PARAMETER_AFTER] = {"after", VALUE_NUMBER},
    [PARAMETER_HEARTBEAT_MS] = {"heartbeat_ms", VALUE_NUMBER},
    [PARAMETER_RAW] = {"raw", VALUE_FLAG},
};

typedef struct QueryCheck {
    ParameterSet allowed;
    ParameterSet seen;
    Status status;
    Error *error;
} QueryCheck;

void wire_request_open(WireRequest *wire, Bytes op)
{
    wire->bytes.size = 0;
    wire->fields = 0;
    pack_map_open(&wire->bytes);
    pack_key(wire_request_field(wire, "op"), op);
}

Buffer *wire_request_field(WireRequest *wire, const char *name)
{
    wire->fields++;
    pack_string(&wire->bytes, name);
    return &wire->bytes;
}

Bytes wire_request_map(WireRequest *wire)
{
    pack_close(&wire->bytes, 0, wire->fields);
    return buffer_bytes(&wire->bytes);
}

const char *http_header(const HttpRequest *request, const char *name)
{
    return MHD_lookup_connection_value(request->http, MHD_HEADER_KIND, name);
}

bool http_token_pack(const HttpRequest *request, WireRequest *wire)
{
    static const char scheme[] = "Bearer ";
    const char *header = http_header(request, "Authorization");

    if (header == NULL || strncasecmp(header, scheme, strlen(scheme)) != 0) {
        return false;
    }
    const char *token = header + strlen(scheme);
    token += strspn(token, " ");
    /* A longer one is no token of ours, but may be a proxy's, which a node with none ignores. */
    pack_bin(wire_request_field(wire, "token"), bytes_of(token, strnlen(token, NAME_BYTES_MAX)));
    return true;
}

void http_unescape(const char *text, Buffer *out)
{
    for (; *text != '\0'; text++) {
        uint8_t byte = (uint8_t)*text;

        if (byte == '%' && isxdigit((uint8_t)text[1]) && isxdigit((uint8_t)text[2])) {
            byte = (uint8_t)strtoul((char[]){text[1], text[2], '\0'}, NULL, 16);
            text += 2;
        }
        *buffer_extend(out, 1) = byte;
    }
}

bool http_parse_number(const char *text, uint64_t *number)
{
    char *end;

    errno = 0;
    *number = strtoull(text, &end, 10);
    return isdigit((uint8_t)text[0]) && *end == '\0' && errno == 0;
}

static Status refuse_name(const char *name, ParameterSet allowed, Error *error)
{
    Buffer known = {0};

    for (Parameter each = 0; each < PARAMETER_COUNT; each++) {
        if ((allowed >> each & 1) != 0) {
            buffer_printf(&known, "%s%s", known.size > 0 ? ", " : "", PARAMETERS[each].name);
        }
    }
    error_format(error, STATUS_BAD_REQUEST, "this route has no query parameter %s",
                 text_quote(bytes_of_string(name)).text);
    error_format_hint(error, "it takes %s", known.size > 0 ? (const char *)known.data : "none");
    buffer_free(&known);
    return STATUS_BAD_REQUEST;
}

static Status check_value(Parameter parameter, const char *value, Error *error)
{
    const char *name = PARAMETERS[parameter].name;
    ValueType type = PARAMETERS[parameter].type;
    uint64_t number;

    if ((type == VALUE_NUMBER || type == VALUE_ID) &&
        (!http_parse_number(value, &number) || (type == VALUE_NUMBER && number > INT64_MAX))) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"%s\" must be a non-negative integer below 2^%d, not %s", name,
                    type == VALUE_ID ? 64 : 63, text_quote(bytes_of_string(value)).text);
    }
    if (type == VALUE_FLAG && value[0] != '\0' && strcmp(value, "true") != 0 &&
        strcmp(value, "false") != 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"%s\" must be true or false, not %s", name,
                    text_quote(bytes_of_string(value)).text);
    }
    return STATUS_OK;
}

static Status check_parameter(QueryCheck *check, const char *name, const char *value)
{
    for (Parameter each = 0; each < PARAMETER_COUNT; each++) {
        if ((check->allowed >> each & 1) == 0 || strcmp(name, PARAMETERS[each].name) != 0) {
            continue;
        }
        if ((check->seen >> each & 1) != 0) {
            return FAIL(check->error, STATUS_BAD_REQUEST, "\"%s\" is given twice", name);
        }
        check->seen |= 1U << each;
        return check_value(each, value, check->error);
    }
    return refuse_name(name, check->allowed, check->error);
}

static enum MHD_Result visit_parameter(void *context, enum MHD_ValueKind kind, const char *name,
                                       const char *value)
{
    QueryCheck *check = context;

    (void)kind;
    if (name[0] != '\0' || value != NULL) {
        check->status = check_parameter(check, name, value != NULL ? value : "");
    }
    return check->status == STATUS_OK ? MHD_YES : MHD_NO;
}

Status http_query_check(const HttpRequest *request, ParameterSet allowed, Error *error)
{
    QueryCheck check = {.allowed = allowed, .error = error};

    MHD_get_connection_values(request->http, MHD_GET_ARGUMENT_KIND, visit_parameter, &check);
    return check.status;
}

/* Still escaped; NULL if it is absent. */
static const char *value_of(const HttpRequest *request, Parameter parameter)
{
    const char *name = PARAMETERS[parameter].name;
    const char *value = NULL;

    if (MHD_lookup_connection_value_n(request->http, MHD_GET_ARGUMENT_KIND, name, strlen(name),
                                      &value, NULL) == MHD_NO) {
        return NULL;
    }
    return value != NULL ? value : "";
}

static void pack_value(Buffer *out, ValueType type, const char *value)
{
    Buffer decoded = {0};
    uint64_t number;

    if (type != VALUE_BYTES && http_parse_number(value, &number)) {
        pack_uint(out, number);
        return;
    }
    http_unescape(value, &decoded);
    pack_key(out, buffer_bytes(&decoded));
    buffer_free(&decoded);
}

void http_query_pack(const HttpRequest *request, WireRequest *wire)
{
    for (Parameter each = 0; each < PARAMETER_AFTER; each++) {
        const char *value = value_of(request, each);

        if (value != NULL) {
            pack_value(wire_request_field(wire, PARAMETERS[each].name), PARAMETERS[each].type,
                       value);
        }
    }
}

bool http_query_number(const HttpRequest *request, Parameter parameter, uint64_t *number)
{
    const char *value = value_of(request, parameter);

    return value != NULL && http_parse_number(value, number);
}

bool http_query_flag(const HttpRequest *request, Parameter parameter)
{
    const char *value = value_of(request, parameter);

    return value != NULL && strcmp(value, "false") != 0;
}
