#include "replication/net/dialer.h"

#include "wal/base/memory.h"

/* A name may have moved, so its last good answer is used only when a new one is this late. */
#define NEW_ANSWER_PATIENCE_MS 250

struct Dialer {
    DialerOptions options;
    LoopTimer timer; /* it has expired if it is not armed */
    Lookup lookup;
    bool looking_up;
    LookupAnswer answer;
    size_t tried;   /* of the addresses, the present one too */
    Socket *socket; /* that is connecting */
    int failure;
};

static void on_timer(LoopTimer *timer)
{
    Dialer *dialer = CONTAINER_OF(timer, Dialer, timer);

    dialer->options.wake(dialer->options.owner);
}

static void begin_lookup(Dialer *dialer, const Url *url)
{
    Resolver *resolver = dialer->options.network->resolver;
    const LookupAnswer *answer = &dialer->answer;
    Millis patience_ms = dialer->options.lookup_ms;

    dialer->looking_up = true;
    dialer->lookup = (Lookup){dialer->options.wake, dialer->options.owner};
    resolver_begin(resolver, url, &dialer->lookup);
    resolver_answer(resolver, &dialer->lookup, &dialer->answer);
    if (answer->addresses.count > 0) {
        patience_ms = NEW_ANSWER_PATIENCE_MS - min_u64(answer->pending_ms, NEW_ANSWER_PATIENCE_MS);
    }
    loop_arm(dialer->options.loop, &dialer->timer, patience_ms);
}

Dialer *dialer_start(const Url *url, const DialerOptions *options)
{
    Dialer *dialer = NEW(Dialer);

    dialer->options = *options;
    dialer->timer.expired = on_timer;
    if (!addresses_parse(url, &dialer->answer.addresses)) {
        begin_lookup(dialer, url);
    }
    return dialer;
}

static const char *advance_lookup(Dialer *dialer)
{
    const LookupAnswer *answer = &dialer->answer;

    resolver_answer(dialer->options.network->resolver, &dialer->lookup, &dialer->answer);
    dialer->looking_up = answer->pending && dialer->timer.armed;
    if (dialer->looking_up || answer->addresses.count > 0) {
        return NULL;
    }
    return answer->pending ? "Timed out while looking the name up" : answer->failure;
}

static void leave_address(Dialer *dialer)
{
    if (dialer->socket != NULL) {
        dialer->socket->transport->close(dialer->socket);
        dialer->socket = NULL;
    }
    if (dialer->tried > 0) {
        resolver_demote(dialer->options.network->resolver, &dialer->lookup,
                        &dialer->answer.addresses.items[dialer->tried - 1]);
    }
}

static int begin_connect(Dialer *dialer)
{
    const DialerOptions *options = &dialer->options;
    const Transport *transport = options->network->transport;
    int failure =
        transport->connect(&dialer->answer.addresses.items[dialer->tried++], &dialer->socket);

    loop_arm(options->loop, &dialer->timer, options->connect_ms);
    return failure != 0
               ? failure
               : transport->watch(dialer->socket, options->loop, options->ready, options->owner);
}

static const char *advance_connect(Dialer *dialer, Socket **socket)
{
    while (dialer->socket != NULL || dialer->tried < dialer->answer.addresses.count) {
        int failure = dialer->socket == NULL ? begin_connect(dialer) : 0;

        failure = failure != 0 ? failure : dialer->socket->transport->check(dialer->socket);
        if (failure == 0) {
            loop_disarm(&dialer->timer);
            *socket = dialer->socket;
            dialer->socket = NULL;
            return NULL;
        }
        if (failure == EINPROGRESS && dialer->timer.armed) {
            return NULL;
        }
        /* A refusal says more than that another address has no route. */
        dialer->failure = dialer->failure == ECONNREFUSED ? ECONNREFUSED : failure;
        leave_address(dialer);
    }
    return dialer->failure == EINPROGRESS ? "Timed out while connecting"
                                          : transport_describe(dialer->failure);
}

const char *dialer_advance(Dialer *dialer, Socket **socket)
{
    const char *failure = dialer->looking_up ? advance_lookup(dialer) : NULL;

    return failure != NULL || dialer->looking_up ? failure : advance_connect(dialer, socket);
}

void dialer_end(Dialer *dialer, bool was_good)
{
    if (!was_good) {
        leave_address(dialer);
    }
    ASSERT(dialer->socket == NULL);
    loop_disarm(&dialer->timer);
    resolver_end(dialer->options.network->resolver, &dialer->lookup);
    free(dialer);
}
