#include "engine/answers.h"

#include "wal/base/memory.h"

#define CAPACITY_MIN 2
/* Fixed, so that the measure does not depend on the compiler. */
#define ANSWER_MEASURE_BYTES 32

struct Reply {
    Status status;
    size_t size;
    uint8_t data[];
};

KeptAnswer kept_answer_make(uint64_t sequence, const SessionAnswer *answer)
{
    if (answer->bytes.size == 0) {
        return (KeptAnswer){.sequence = sequence, .commit = answer->commit};
    }
    Reply *reply = memory_allocate(sizeof *reply + answer->bytes.size);

    reply->status = answer->status;
    reply->size = answer->bytes.size;
    memcpy(reply->data, answer->bytes.data, reply->size);
    return (KeptAnswer){.sequence = sequence, .reply = reply};
}

SessionAnswer kept_answer_read(const KeptAnswer *kept)
{
    const Reply *reply = kept->reply;

    if (reply == NULL) {
        return (SessionAnswer){.commit = kept->commit};
    }
    return (SessionAnswer){.status = reply->status, .bytes = bytes_of(reply->data, reply->size)};
}

size_t kept_answer_bytes(const KeptAnswer *kept)
{
    return ANSWER_MEASURE_BYTES + (kept->reply == NULL ? 0 : kept->reply->size);
}

size_t answers_up_to(const Answers *answers, uint64_t sequence)
{
    size_t low = 0;
    size_t high = answers->count;

    if (high == 0 || answers_at(answers, high - 1)->sequence <= sequence) {
        return high;
    }
    if (answers_at(answers, 0)->sequence > sequence) {
        return 0;
    }
    while (low < high) {
        size_t middle = (low + high) / 2;

        if (answers_at(answers, middle)->sequence <= sequence) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const KeptAnswer *answers_find(const Answers *answers, uint64_t sequence)
{
    size_t count = answers_up_to(answers, sequence);

    if (count == 0 || answers_at(answers, count - 1)->sequence != sequence) {
        return NULL;
    }
    return answers_at(answers, count - 1);
}

/* Moves the answers to the front of an array that they half fill, but is no smaller than `least`.
 */
static void repack(Answers *answers, size_t least)
{
    size_t capacity = max_u64(2 * answers->count, least);

    if (answers->count > 0) {
        memmove(answers->items, answers_at(answers, 0), answers->count * sizeof(KeptAnswer));
    }
    answers->first = 0;
    if (capacity != answers->capacity) {
        answers->items = memory_resize(answers->items, capacity, sizeof(KeptAnswer));
        answers->capacity = capacity;
    }
}

void answers_add(Answers *answers, KeptAnswer kept)
{
    size_t place = answers_up_to(answers, kept.sequence);

    if (answers->first + answers->count == answers->capacity) {
        repack(answers, max_u64(answers->capacity, CAPACITY_MIN));
    }
    memmove(answers_at(answers, place + 1), answers_at(answers, place),
            (answers->count - place) * sizeof kept);
    *answers_at(answers, place) = kept;
    answers->count++;
}

KeptAnswer answers_take(Answers *answers, size_t place)
{
    ASSERT(place < answers->count);
    KeptAnswer kept = *answers_at(answers, place);

    answers->count--;
    if (place == 0) {
        answers->first++;
    } else {
        memmove(answers_at(answers, place), answers_at(answers, place + 1),
                (answers->count - place) * sizeof kept);
    }
    if (answers->capacity > 8 * (answers->count + CAPACITY_MIN)) {
        repack(answers, CAPACITY_MIN);
    }
    return kept;
}

void answers_free(Answers *answers)
{
    for (size_t i = 0; i < answers->count; i++) {
        free(answers_at(answers, i)->reply);
    }
    free(answers->items);
    *answers = (Answers){0};
}
