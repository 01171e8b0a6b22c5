#include "node/client/tests/mock.h"

#include "wal/base/bounds.h"
#include "wal/base/memory.h"

typedef struct Caller {
    Mock *mock;
    Link *link;
} Caller;

static void send_raw(Link *link, uint32_t id, const char *hexadecimal)
{
    Buffer body = {0};

    for (; *hexadecimal != '\0'; hexadecimal += 2) {
        *buffer_extend(&body, 1) = (uint8_t)strtoul(text("%.2s", hexadecimal), NULL, 16);
    }
    link_queue(link, id, buffer_bytes(&body));
    buffer_free(&body);
}

static void act(Link *link, uint32_t id, const char *line)
{
    if (strcmp(line, MOCK_HANGS_UP) == 0) {
        link_close(link);
    } else if (strncmp(line, MOCK_RAW(""), strlen(MOCK_RAW(""))) == 0) {
        send_raw(link, id, line + strlen(MOCK_RAW("")));
    } else if (strcmp(line, MOCK_IS_SILENT) != 0) {
        TideValue reply = json(line);

        link_queue(link, id, bytes_of(reply.data, reply.size));
    }
}

/* A client has one connection to a node, so its requests come one at a time. */
static void on_frame(void *owner, uint32_t id, Bytes body)
{
    Caller *caller = owner;
    Mock *mock = caller->mock;
    TideValue request = tide_encoded(body.data, body.size);
    size_t place = mock->requests;

    if (strcmp(json_text(tide_field(request, "op")), "'status'") == 0) {
        act(caller->link, id, mock->status);
        return;
    }
    for (MockRule *rule = mock->rules; rule < mock->rules + MOCK_RULES_MAX; rule++) {
        if (rule->op != NULL &&
            strcmp(json_text(tide_field(request, "op")), text("'%s'", rule->op)) == 0) {
            rule->requests++;
            act(caller->link, id, rule->reply);
            return;
        }
    }
    if (place < MOCK_REQUESTS_KEPT) {
        snprintf(mock->kept[place], sizeof mock->kept[place], "%s", json_text(request));
    }
    mock->requests++;
    act(caller->link, id, mock->script[min_u64(place, mock->script_size - 1)]);
}

static void on_run_ended(void *owner)
{
    Caller *caller = owner;

    caller->mock->runs++;
    link_flush(caller->link);
}

static void on_closed(void *owner, const char *reason)
{
    (void)reason;
    free(owner);
}

static void *accept_caller(void *mock, Link *link)
{
    Caller *caller = NEW(Caller);

    *caller = (Caller){mock, link};
    return caller;
}

Mock *mock_start(const char *const *script, size_t script_size)
{
    static const LinkEvents events = {
        .frame = on_frame,
        .run_ended = on_run_ended,
        .closed = on_closed,
    };
    Mock *mock = NEW(Mock);
    Error error;

    mock->status = "{'cluster':'mock','id':1,'leader':1,'term':1}";
    ASSERT(script_size <= MOCK_SCRIPT_MAX);
    memcpy(mock->script, script, script_size * sizeof *script);
    mock->script_size = script_size;

    const LinkOptions options = {&events, REQUEST_BYTES_MAX, MIB, &mock->network,
                                 .deadlines.handshake_ms = PATIENCE_MS};
    assert_int_equal(network_start(&mock->network, &KERNEL_TRANSPORT, "mock", 1, &error),
                     STATUS_OK);
    assert_int_equal(link_listen("tcp://127.0.0.1:0", &options, &mock->listener, &error),
                     STATUS_OK);
    snprintf(mock->endpoint, sizeof mock->endpoint, "127.0.0.1:%u",
             link_listener_port(mock->listener));
    link_listener_start(mock->listener, accept_caller, mock);
    return mock;
}

void mock_stop(Mock *mock)
{
    link_listener_close(mock->listener);
    network_stop(&mock->network);
    free(mock);
}

TideClient *mock_connect(const Mock *mock)
{
    TideClient *client;

    assert_ok(
        tide_open(TIDE_CLIENT(.endpoints = mock->endpoint, .timeout_ms = PATIENCE_MS), &client));
    return client;
}

TideClient *mock_connect_all(const char *cluster_id, Mock *const *mocks)
{
    const char *endpoints = "";
    TideClient *client;

    for (; *mocks != NULL; mocks++) {
        endpoints = text("%s,%s", endpoints, (*mocks)->endpoint);
    }
    assert_ok(tide_open(
        TIDE_CLIENT(.endpoints = endpoints, .timeout_ms = PATIENCE_MS, .cluster_id = cluster_id),
        &client));
    return client;
}

void mock_finish(TideClient *client, Mock *const *mocks)
{
    tide_close(client);
    for (; *mocks != NULL; mocks++) {
        mock_stop(*mocks);
    }
}

MockRule *mock_answer(Mock *mock, const char *op, const char *reply)
{
    MockRule *rule = mock->rules;

    while (rule->op != NULL && strcmp(rule->op, op) != 0) {
        rule++;
        ASSERT(rule < mock->rules + MOCK_RULES_MAX);
    }
    rule->reply = reply;
    rule->op = op;
    return rule;
}

const char *mock_saw(const Mock *mock, size_t request, const char *field)
{
    assert_in_range(request, 0, min_u64(mock->requests, MOCK_REQUESTS_KEPT) - 1);
    return json_text(tide_field(json(mock->kept[request]), field));
}
