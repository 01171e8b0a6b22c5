#include "node/replica/cluster/forming.h"

#define WAIT_NOTE_MS 5000

void forming_init(Forming *forming, Context *context, Service *service, Store *store,
                  Founders *founders, Contacts *contacts)
{
    *forming = (Forming){context, service, store, founders, contacts};
}

static Status save(Task *task, Error *error)
{
    const Forming *forming = CONTAINER_OF(task, Forming, saving);

    return store_save_founders(forming->store, buffer_bytes(&forming->founders->encoded), error);
}

static void saved(Task *task)
{
    Forming *forming = CONTAINER_OF(task, Forming, saving);
    const Context *context = forming->context;

    if (!task_succeeded(task)) {
        forming->due_ms = context->now_ms + TASK_RETRY_MS;
        return;
    }
    forming->formed = founders_take_effect(forming->founders, forming->service);
    ASSERT(forming->formed);
    if (membership_find(&forming->founders->members, context->incarnation) != NULL) {
        context_log(context, LOG_LEVEL_INFO, "cluster %s has formed", forming->service->name.text);
    } else {
        context_log(context, LOG_LEVEL_INFO,
                    "this node is empty and cluster %s exists: it joins as a learner, with no vote "
                    "until it has caught up",
                    forming->service->name.text);
    }
}

bool forming_take_formed(Forming *forming)
{
    bool formed = forming->formed;

    forming->formed = false;
    return formed;
}

/* Every listed node has been heard. */
static void found_cluster(Forming *forming)
{
    Membership members = forming->context->settings->cluster;

    for (size_t i = 0; i < members.count; i++) {
        Member *member = &members.members[i];

        if (member->id == forming->context->settings->id) {
            continue;
        }
        const Contact *contact = contacts_find(forming->contacts, member->id);
        member->incarnation = contact->incarnation;
        if (advertise_is_wildcard(member->address) &&
            advertise_is_alias(contact->peer, member->address)) {
            memcpy(member->address, contact->peer, ADDRESS_BYTES_MAX);
        }
    }
    founders_choose_new(forming->founders, forming->context, members);
}

static bool has_same_ids(const Membership *a, const Membership *b)
{
    for (size_t i = 0; i < a->count; i++) {
        if (membership_find_id(b, a->members[i].id) == NULL) {
            return false;
        }
    }
    return a->count == b->count;
}

/* A listed node that has not agreed lately, or 0. */
static MemberId find_missing(const Forming *forming)
{
    const ReplicaSettings *settings = forming->context->settings;

    for (size_t i = 0; i < settings->cluster.count; i++) {
        MemberId id = settings->cluster.members[i].id;
        const Contact *contact = contacts_find_alive(forming->contacts, id);

        if (id != settings->id && (contact == NULL || !contact->agrees)) {
            return id;
        }
    }
    return 0;
}

void forming_hear(Forming *forming, Contact *from, const PeerMessage *hello,
                  const Membership *members)
{
    Context *context = forming->context;
    const Membership *listed = &context->settings->cluster;
    bool counts =
        listed->count == 1 ? hello->cluster != 0 : membership_find_id(listed, from->id) != NULL;

    if (founders_are_chosen(forming->founders) || !counts) {
        return;
    }
    if (hello->cluster != 0) {
        founders_choose(forming->founders, hello->cluster, members);
    } else if (!has_same_ids(listed, members)) {
        from->agrees = false;
        if (context_may_repeat(context, &from->complain_ms)) {
            context_log(context, LOG_LEVEL_ERROR,
                        "node %u lists other members than this node; give each the same --cluster",
                        from->id);
        }
    } else {
        /* Naming this incarnation shows that the hello is not from before a wipe. */
        from->agrees = hello->receiver == context->incarnation;
        if (listed->members[0].id == context->settings->id && find_missing(forming) == 0) {
            found_cluster(forming);
        }
    }
    if (founders_are_chosen(forming->founders)) {
        task_start(context, &forming->saving, LANE_APPEND, save, saved);
    }
}

void forming_tick(Forming *forming)
{
    Context *context = forming->context;

    if (forming->founders->cluster != 0 || forming->saving.running ||
        context->now_ms < forming->due_ms) {
        return;
    }
    if (!founders_are_chosen(forming->founders) && context->settings->cluster.count == 1 &&
        context->now_ms >= context->started_ms + context->settings->election_ms) {
        found_cluster(forming);
    }
    if (founders_are_chosen(forming->founders)) {
        task_start(context, &forming->saving, LANE_APPEND, save, saved);
        return;
    }
    MemberId missing = find_missing(forming);
    if (missing != 0 && context->now_ms >= context->started_ms + WAIT_NOTE_MS &&
        context_may_repeat(context, &forming->due_ms)) {
        context_log(context, LOG_LEVEL_WARNING,
                    "waiting for node %u: a new cluster forms once all of its members have met",
                    missing);
    }
}
