#include "jepsen/sim/checks/verdict_reads.h"

#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/checks/audit.h"
#include "wal/base/lookup.h"

#include <stdio.h>

/* In election timeouts: how old the confirmation of a feed may be. */
#define FRESH_ELECTIONS 2

static bool entry_matches(Bytes encoded, size_t key, const Cell *cell)
{
    Entry entry = {
        .key = lookup_bytes(encoded, "key"),
        .value = lookup_field(encoded, "value"),
        .commit = lookup_number(encoded, "commit"),
        .created = lookup_number(encoded, "created"),
        .version = lookup_number(encoded, "version"),
        .lease = lookup_number(encoded, "lease"),
        .deleted = lookup_field(encoded, "deleted").size > 0,
    };

    return audit_entry_matches(&entry, key, cell);
}

static bool get_matches(const Errand *errand, const Snapshot *snapshot, Bytes reply)
{
    const Cell *cell = &snapshot->cells[errand->keys.from];
    Bytes entry = lookup_field(reply, "entry");

    return cell->live ? entry_matches(entry, errand->keys.from, cell)
                      : bytes_equal(entry, bytes_of_string("\xc0"));
}

static bool page_matches(const Errand *errand, const Snapshot *snapshot, Bytes reply)
{
    size_t keys[KEYS];
    size_t count = audit_expected_keys(snapshot, errand, keys);
    size_t end = errand->limit == 0 ? count : min_u64(count, errand->skipped + errand->limit);
    Bytes items;

    /* A page of large values may end before its limit. */
    size_t listed = wire_list(reply, "entries", &items);
    if (listed < end - errand->skipped && reply.size >= PAGE_BYTES) {
        end = errand->skipped + listed;
    }
    if (listed != end - errand->skipped ||
        (lookup_bytes(reply, "cursor").size > 0) != (end < count)) {
        return false;
    }
    for (size_t i = errand->skipped; i < end; i++) {
        if (!entry_matches(wire_next(&items), keys[i], &snapshot->cells[keys[i]])) {
            return false;
        }
    }
    return errand->kind != ERRAND_QUERY || snapshot->indexes[errand->index].ready != 0;
}

/* The node's horizon may be behind the model's, so it may list more than it must. */
static bool history_matches(const Model *model, size_t key, CommitId view, Bytes reply)
{
    const Cell *cell = &model_at(model, view)->cells[key];
    Bytes items;

    for (size_t left = wire_list(reply, "entries", &items); left > 0; left--) {
        if (cell->changed == 0 || !entry_matches(wire_next(&items), key, cell)) {
            return false;
        }
        view = cell->changed - 1;
        cell = &model_at(model, view)->cells[key];
    }
    return lookup_bytes(reply, "cursor").size > 0 || view < model->horizon ||
           (!cell->live && cell->changed <= model->horizon);
}

static bool change_matches(const Snapshot *snapshot, unsigned changed_keys, Bytes change)
{
    Bytes items;

    for (size_t left = wire_list(change, "entries", &items); left > 0; left--) {
        Bytes entry = wire_next(&items);
        size_t key = 0;

        while (key < KEYS && !bytes_equal(lookup_bytes(entry, "key"), wire_key(key))) {
            key++;
        }
        if (!(changed_keys & (1U << key)) || !entry_matches(entry, key, &snapshot->cells[key])) {
            return false;
        }
        changed_keys &= ~(1U << key);
    }
    return changed_keys == 0 && lookup_number(change, "commit") == snapshot->commit;
}

static bool feed_matches(const Model *model, const Errand *errand, CommitId view, Bytes reply)
{
    Bytes items;

    if (wire_list(reply, "commits", &items) > errand->limit) {
        return false;
    }
    for (CommitId commit = errand->after + 1; commit <= view; commit++) {
        const Snapshot *snapshot = model_at(model, commit);
        unsigned changed_keys = 0;

        for (size_t key = errand->keys.from; key < errand->keys.to; key++) {
            changed_keys |= (unsigned)(snapshot->cells[key].changed == commit) << key;
        }
        if (changed_keys != 0 && !change_matches(snapshot, changed_keys, wire_next(&items))) {
            return false;
        }
    }
    return items.size == 0;
}

static bool digest_matches(const Snapshot *snapshot, Bytes reply)
{
    char text[2 * DIGEST_BYTES + 1];

    for (size_t i = 0; i < DIGEST_BYTES; i++) {
        (void)snprintf(text + 2 * i, 3, "%02x", snapshot->digest[i]);
    }
    return !snapshot->has_digest ||
           bytes_equal(lookup_bytes(reply, "digest"), bytes_of_string(text));
}

/* Whether the name has stood for the view at some commit from `since` on. */
static bool was_pinned(const Model *model, size_t name, CommitId view, CommitId since)
{
    for (CommitId commit = since; commit <= model_newest(model); commit++) {
        const ModelPin *pin = &model_at(model, commit)->pins[name];

        if (pin->created != 0 && pin->view == view) {
            return true;
        }
    }
    return false;
}

static bool may_have_view(const Model *model, const Sending *sending, CommitId view)
{
    const Errand *errand = sending->errand;

    switch (errand->aim) {
    case AIM_LINEARIZABLE:
        return view >= sending->floor;
    case AIM_AT_LEAST:
        return view >= errand->view;
    case AIM_NAMED_PIN:
        return was_pinned(model, errand->pin, view, view);
    default:
        return view == errand->view;
    }
}

static bool still_holds_pin(const HeldPins *pins, const Sending *sending)
{
    ASSERT(sending->client != 0);
    const HeldPin *pin = &pins->of_client[sending->client - 1];

    return pin->id == sending->errand->reader && held_pin_is_good(pin);
}

static bool may_find_nothing(const Model *model, const HeldPins *pins, const Sending *sending)
{
    const Errand *errand = sending->errand;

    if (errand->aim == AIM_READER && !still_holds_pin(pins, sending)) {
        return true;
    }
    for (CommitId view = 0; view <= model_newest(model); view++) {
        const Snapshot *snapshot = model_at(model, view);

        if (errand->aim == AIM_NAMED_PIN && view >= sending->floor &&
            snapshot->pins[errand->pin].created == 0) {
            return true;
        }
        if (errand->kind == ERRAND_QUERY && snapshot->indexes[errand->index].ready == 0 &&
            may_have_view(model, sending, view)) {
            return true;
        }
    }
    return false;
}

static bool allows_refusal(const Model *model, const HeldPins *pins, const Sending *sending,
                           Bytes reply)
{
    const Errand *errand = sending->errand;
    CommitId horizon = lookup_number(reply, "horizon");

    if (sending->status == STATUS_NOT_FOUND) {
        return may_find_nothing(model, pins, sending);
    }
    if (sending->status == STATUS_SNAPSHOT_TOO_OLD) {
        return (errand->aim == AIM_AT || errand->kind == ERRAND_CHANGES) &&
               errand->view < horizon && horizon <= model->horizon;
    }
    /* A pinned read needs nothing that it could wait for. */
    return sending_had_no_effect(sending) && errand->aim != AIM_READER;
}

/* A node says that it could not confirm a name only once it has tried for long enough. */
static bool name_is_vouched_for(const Model *model, const Sending *sending, CommitId view,
                                Bytes reply)
{
    const Errand *errand = sending->errand;
    bool current = was_pinned(model, errand->pin, view, sending->floor);

    if (wire_flag_is(reply, "confirmed", true)) {
        sim_count(model->sim, "reply: name confirmed");
        return current;
    }
    sim_count(model->sim,
              current ? "reply: name not confirmed" : "reply: name not confirmed, and stale");
    return wire_flag_is(reply, "confirmed", false) &&
           (sending->was_cut_short ||
            sim_may_have_passed(model->sim,
                                min_u64(errand->timeout_ms, model->sim->plan.settings.election_ms),
                                sending->arrived_us));
}

/* A confirmed silence covers all that was committed when the request came, and until lately. */
static bool silence_is_vouched_for(const Model *model, const Sending *sending, CommitId view,
                                   Bytes reply)
{
    const Machine *machine = sending->machine;
    Micros life_us = FRESH_ELECTIONS * sim_election_us(model->sim) * 100 / machine->clock_percent;

    if (!wire_flag_is(reply, "confirmed", true)) {
        sim_count(model->sim, view < sending->floor ? "reply: silence not confirmed, and stale"
                                                    : "reply: silence not confirmed");
        return wire_flag_is(reply, "confirmed", false);
    }
    sim_count(model->sim, "reply: silence confirmed");
    return view >= sending->floor &&
           (view == model_newest(model) || machine->paused_until_us >= sending->arrived_us ||
            model->sim->now_us <=
                model_at(model, view + 1)->committed_us + life_us + LATENESS_US_MAX);
}

static bool is_vouched_for(const Model *model, const Sending *sending, CommitId view, Bytes reply)
{
    Bytes commits;

    if (sending->errand->aim == AIM_NAMED_PIN) {
        return name_is_vouched_for(model, sending, view, reply);
    }
    return wire_list(reply, "commits", &commits) != 0 ||
           silence_is_vouched_for(model, sending, view, reply);
}

bool verdict_allows_read(const Model *model, const HeldPins *pins, const Sending *sending,
                         Bytes reply)
{
    const Errand *errand = sending->errand;
    CommitId view = lookup_number_or(reply, "view", UINT64_MAX);

    if (sending->status != STATUS_OK) {
        return allows_refusal(model, pins, sending, reply);
    }
    if (view > model_newest(model) || !may_have_view(model, sending, view) ||
        !is_vouched_for(model, sending, view, reply)) {
        return false;
    }
    switch (errand->kind) {
    case ERRAND_GET:
        return get_matches(errand, model_at(model, view), reply);
    case ERRAND_HISTORY:
        return history_matches(model, errand->keys.from, view, reply);
    case ERRAND_CHANGES:
        return feed_matches(model, errand, view, reply);
    case ERRAND_DIGEST:
        return digest_matches(model_at(model, view), reply);
    case ERRAND_BEGIN:
        return lookup_number(reply, "pin") != 0;
    default:
        return page_matches(errand, model_at(model, view), reply);
    }
}
