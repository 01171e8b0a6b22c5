#include "node/replica/requests/deadlines.h"

/* In election timeouts: a node that has had no leader for this long is probably cut off, so it
 * sends its clients elsewhere without using up their time. */
#define CUT_OFF_ELECTIONS 4

void deadlines_init(Deadlines *deadlines, const Context *context, const Founders *founders,
                    const Leadership *leadership, Calls *calls, const Writes *writes, Feeds *feeds,
                    const Freshness *freshness)
{
    *deadlines = (Deadlines){context, founders, leadership, calls, writes, feeds, freshness};
}

void deadlines_watch(Deadlines *deadlines, CallQueue *queue)
{
    ASSERT(deadlines->count < DEADLINE_QUEUES_MAX);
    deadlines->queues[deadlines->count++] = queue;
}

static bool is_cut_off(const Deadlines *deadlines)
{
    return deadlines->leadership->leader == 0 &&
           leadership_age_ms(deadlines->leadership) >
               CUT_OFF_ELECTIONS * deadlines->context->settings->election_ms;
}

static bool is_over(Deadlines *deadlines, const QueueRules *rules, const Request *request)
{
    const Context *context = deadlines->context;
    Millis deadline_ms = calls_deadline(request);

    if (rules->needs_leader && is_cut_off(deadlines)) {
        deadline_ms = min_u64(deadline_ms, request->arrival_ms + context->settings->election_ms);
    }
    if (rules->ending == ENDING_READ && request->reading.has_after) {
        deadline_ms = min_u64(deadline_ms, freshness_deadline(deadlines->freshness, request));
    }
    if (context->now_ms >= deadline_ms || context->stopped ||
        (context->stopping && rules->ends_at_stop) ||
        (rules->ending == ENDING_READ && atomic_load(&request->call.abandoned))) {
        return true;
    }
    calls_review_by(deadlines->calls, deadline_ms);
    return false;
}

static const char *reason_for(const Deadlines *deadlines, const QueueRules *rules)
{
    if (context_is_ending(deadlines->context)) {
        return "this node is stopping";
    }
    if (deadlines->founders->cluster == 0) {
        return "the cluster has not formed, as not all of its members have met";
    }
    return rules->needs_leader && deadlines->leadership->leader == 0
               ? "this node cannot reach a leader and a majority"
               : rules->reason;
}

static void expire_queue(Deadlines *deadlines, CallQueue *queue)
{
    LIST_EACH (node, &queue->requests) {
        if (is_over(deadlines, &queue->rules, request_in(node))) {
            calls_end(deadlines->calls, request_in(node), queue->rules.ending,
                      reason_for(deadlines, &queue->rules));
        }
    }
}

static void expire_feed(void *context, RangeNode *node)
{
    static const QueueRules rules = {ENDING_READ, .ends_at_stop = true};
    Deadlines *deadlines = context;
    Request *request = feed_in(node);

    if (is_over(deadlines, &rules, request)) {
        request->reading.fresh = freshness_is_confirmed(deadlines->freshness, request);
        feeds_remove(deadlines->feeds, request);
        calls_end(deadlines->calls, request, ENDING_READ, NULL);
    }
}

void deadlines_expire(Deadlines *deadlines)
{
    const Request *deciding = deadlines->writes->request;

    calls_begin_review(deadlines->calls);
    for (size_t i = 0; i < deadlines->count; i++) {
        expire_queue(deadlines, deadlines->queues[i]);
    }
    /* It is in no queue, until the engine is done with it. */
    if (deciding != NULL) {
        calls_review_by(deadlines->calls, calls_deadline(deciding));
    }
    range_index_each(&deadlines->feeds->index, expire_feed, deadlines);
}

bool deadlines_have_calls(const Deadlines *deadlines)
{
    for (size_t i = 0; i < deadlines->count; i++) {
        if (!queue_is_empty(deadlines->queues[i])) {
            return true;
        }
    }
    return deadlines->writes->request != NULL;
}
