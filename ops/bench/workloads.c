#include "ops/bench/workloads.h"

typedef struct KeySpace {
    uint8_t bytes[KEY_PREFIX_BYTES_MAX + KEY_DIGITS];
} KeySpace;

static TideBytes key_of(const Plan *plan, uint64_t number, KeySpace *space)
{
    size_t size = plan->prefix.size + KEY_DIGITS;

    memcpy(space->bytes, plan->prefix.data, plan->prefix.size);
    for (size_t i = 1; i <= KEY_DIGITS; i++, number /= 32) {
        space->bytes[size - i] = (uint8_t)("0123456789abcdefghijklmnopqrstuv"[number % 32]);
    }
    return tide_bytes(space->bytes, size);
}

static TideBytes random_key(Slot *slot, KeySpace *space)
{
    return key_of(&slot->run->plan, slot_random(slot, slot->run->plan.keys), space);
}

/* Finding nothing is quicker than finding something, so it must not count as a read. */
static void end_read(Slot *slot, const TideResult *result, bool found)
{
    if (result->status == TIDE_OK && !found) {
        slot_fail(slot, TIDE_NOT_FOUND,
                  "a key is absent; first run \"tidemark bench load\" with the same --keys");
    } else {
        slot_end(slot, result);
    }
}

TideStatus workload_load(Slot *slot)
{
    const Plan *plan = &slot->run->plan;
    uint64_t first = slot->number * plan->batch_keys;
    KeySpace space;

    tide_batch_clear(slot->batch);
    for (uint64_t key = first; key < min_u64(first + plan->batch_keys, plan->keys); key++) {
        tide_batch_put(slot->batch, key_of(plan, key, &space), plan->value);
    }
    return tide_commit_async(slot->client, slot->batch, NULL, slot_end, slot);
}

TideStatus workload_put(Slot *slot)
{
    KeySpace space;

    return tide_put_async(slot->client, random_key(slot, &space), slot->run->plan.value, NULL,
                          slot_end, slot);
}

TideStatus workload_churn(Slot *slot)
{
    KeySpace space;

    if (slot_random(slot, 4) != 0) {
        return workload_put(slot);
    }
    tide_batch_clear(slot->batch);
    tide_batch_delete(slot->batch, random_key(slot, &space));
    return tide_commit_async(slot->client, slot->batch, NULL, slot_end, slot);
}

static void end_get(void *context, const TideResult *result)
{
    end_read(context, result, result->entry != NULL);
}

TideStatus workload_get(Slot *slot)
{
    KeySpace space;

    return tide_get_async(slot->client, random_key(slot, &space), NULL, end_get, slot);
}

TideStatus workload_get_at(Slot *slot)
{
    KeySpace space;

    return tide_get_async(slot->client, random_key(slot, &space),
                          TIDE_READ(.view = tide_at(slot->run->plan.view)), end_get, slot);
}

static void end_scan(void *context, const TideResult *result)
{
    Slot *slot = context;
    TideItems entries = tide_items(tide_field(result->reply, "entries"));

    end_read(slot, result, entries.count == slot->run->plan.batch_keys);
}

TideStatus workload_scan(Slot *slot)
{
    const Plan *plan = &slot->run->plan;
    uint64_t first = slot_random(slot, plan->keys - plan->batch_keys + 1);
    TidePacker *request = slot->packer;
    KeySpace space;

    tide_packer_clear(request);
    tide_pack_map(request, 4);
    tide_pack_field(request, "op", tide_string("scan"));
    tide_pack_field(request, "at", tide_uint(plan->view));
    tide_pack_field(request, "from", tide_binary(key_of(plan, first, &space)));
    tide_pack_field(request, "to", tide_binary(key_of(plan, first + plan->batch_keys, &space)));
    return tide_call_async(slot->client, tide_packed(request), NULL, end_scan, slot);
}

static void check_sent(Slot *slot, TideStatus status)
{
    if (status != TIDE_OK) {
        slot_fail(slot, status, tide_last_error()->message);
    }
}

static void write_both(void *context, const TideResult *result)
{
    Slot *slot = context;
    const Plan *plan = &slot->run->plan;
    KeySpace space;

    if (result->entry == NULL) {
        end_read(slot, result, false);
        return;
    }
    tide_batch_clear(slot->batch);
    tide_batch_snapshot(slot->batch, result->view);
    tide_batch_put(slot->batch, key_of(plan, slot->keys[0], &space), plan->value);
    tide_batch_put(slot->batch, key_of(plan, slot->keys[1], &space), plan->value);
    check_sent(slot, tide_commit_async(slot->client, slot->batch, NULL, slot_end, slot));
}

static void read_second(void *context, const TideResult *result)
{
    Slot *slot = context;
    KeySpace space;

    if (result->entry == NULL) {
        end_read(slot, result, false);
        return;
    }
    check_sent(slot, tide_get_async(slot->client, key_of(&slot->run->plan, slot->keys[1], &space),
                                    TIDE_READ(.view = tide_at(result->view)), write_both, slot));
}

/* The library's transactions block, so this makes their requests by hand. */
TideStatus workload_transaction(Slot *slot)
{
    const Plan *plan = &slot->run->plan;
    KeySpace space;

    slot->keys[0] = slot_random(slot, plan->keys);
    slot->keys[1] = (slot->keys[0] + 1 + slot_random(slot, plan->keys - 1)) % plan->keys;
    return tide_get_async(slot->client, key_of(plan, slot->keys[0], &space), NULL, read_second,
                          slot);
}
