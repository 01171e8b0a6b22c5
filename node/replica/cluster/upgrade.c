#include "node/replica/cluster/upgrade.h"

#include <inttypes.h>

/* In election timeouts: a leader that has waited this long says for whom. */
#define WAIT_NOTE_ELECTIONS 4
#define WAIT_NOTE_REPEAT_MS 3600000

void upgrade_init(Upgrade *upgrade, const Context *context, const Raft *raft,
                  const Contacts *contacts, const Leadership *leadership, const Engine *engine)
{
    *upgrade = (Upgrade){context, raft, contacts, leadership};
    upgrade->announced = engine_published_format(engine);
}

Format upgrade_offer(const ReplicaSettings *settings, const Engine *engine)
{
    return settings->upgrade_hold ? engine_published_format(engine) : FORMAT_NEWEST;
}

/* The member as it runs now, or NULL: one that is away may come back as an older release. */
static const Contact *find_running(const Upgrade *upgrade, const Member *member)
{
    const Contact *contact = contacts_find_alive(upgrade->contacts, member->id);

    return contact != NULL && contact->incarnation == member->incarnation && contact->offers != 0
               ? contact
               : NULL;
}

static Format offer_of(const Upgrade *upgrade, const Engine *engine, const Member *member)
{
    if (member->incarnation == upgrade->context->incarnation) {
        return upgrade_offer(upgrade->context->settings, engine);
    }
    const Contact *contact = find_running(upgrade, member);
    return contact != NULL ? contact->offers : FORMAT_FIRST;
}

static Format lowest_offer(const Upgrade *upgrade, const Engine *engine,
                           const Membership *membership)
{
    Format lowest = FORMAT_NEWEST;

    for (size_t i = 0; i < membership->count; i++) {
        lowest = min_u64(lowest, offer_of(upgrade, engine, &membership->members[i]));
    }
    return lowest;
}

Format upgrade_due(const Upgrade *upgrade, const Engine *engine)
{
    const Raft *raft = upgrade->raft;
    Format format = engine_staged_format(engine);

    if (format >= upgrade_offer(upgrade->context->settings, engine)) {
        return 0;
    }
    /* A removal that has not committed may yet be undone. */
    const Membership *committed = raft_membership_at(raft, raft_state(raft).committed);
    Format offered = min_u64(lowest_offer(upgrade, engine, raft_membership(raft)),
                             lowest_offer(upgrade, engine, committed));
    return offered > format ? offered : 0;
}

bool upgrade_excludes(const Context *context, const Engine *engine, Contact *contact)
{
    Format format = engine_staged_format(engine);

    if (contact == NULL || contact->reads == 0 || contact->reads >= format) {
        return false;
    }
    if (context_may_repeat(context, &contact->complain_ms)) {
        context_log(context, LOG_LEVEL_ERROR,
                    "node %u runs a release that reads format %" PRIu64 ", and the cluster has "
                    "format %" PRIu64 "; it is sent nothing until it is upgraded",
                    contact->id, contact->reads, format);
    }
    return true;
}

static const char *hindrance_of(const Upgrade *upgrade, const Member *member)
{
    const Contact *contact = find_running(upgrade, member);

    if (contact == NULL && member->incarnation != upgrade->context->incarnation) {
        return "is not running";
    }
    return contact != NULL && contact->reads < FORMAT_NEWEST ? "runs an older release"
                                                             : "has upgrade.hold";
}

void upgrade_list_hindrances(const Upgrade *upgrade, const Engine *engine, Buffer *text)
{
    const Membership *membership = raft_membership(upgrade->raft);
    size_t start = text->size;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        if (offer_of(upgrade, engine, member) <= engine_published_format(engine)) {
            buffer_printf(text, "%s node %u %s", text->size == start ? ":" : ",", member->id,
                          hindrance_of(upgrade, member));
        }
    }
}

static void explain_wait(const Upgrade *upgrade, const Engine *engine, Format format)
{
    Buffer text = {0};

    upgrade_list_hindrances(upgrade, engine, &text);
    if (text.size > 0) {
        context_log(upgrade->context, LOG_LEVEL_INFO, "the cluster stays at format %" PRIu64 "%s",
                    format, (const char *)text.data);
    }
    buffer_free(&text);
}

void upgrade_tick(Upgrade *upgrade, const Engine *engine)
{
    const Context *context = upgrade->context;
    Format format = engine_published_format(engine);

    if (format > upgrade->announced) {
        upgrade->announced = format;
        context_log(context, LOG_LEVEL_INFO, "the cluster now has format %" PRIu64, format);
    }
    if (format < FORMAT_NEWEST && leadership_is_ours(upgrade->leadership) &&
        leadership_age_ms(upgrade->leadership) >=
            WAIT_NOTE_ELECTIONS * context->settings->election_ms &&
        context->now_ms >= upgrade->complain_ms) {
        upgrade->complain_ms = context->now_ms + WAIT_NOTE_REPEAT_MS;
        explain_wait(upgrade, engine, format);
    }
}
