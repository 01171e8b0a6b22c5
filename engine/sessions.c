/* An image block is a run of MessagePack values:
 *
 *     session: name (bin), last write's cluster time, done, forgotten
 *     answer:  sequence, then a commit id, or else reply (bin) and status
 *
 * Sessions come from the longest idle on, each followed by its answers from the lowest on. A block
 * may end after any session or answer. */
#include "engine/sessions.h"

#include "engine/answers.h"
#include "wal/base/bounds.h"
#include "wal/base/list.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <sys/random.h>
#include <xxhash.h>

#define SESSION_MEASURE_BYTES 256
#define BUCKETS_MIN 64
#define STEPS_MIN 1024
#define BLOCK_BYTES MIB
/* A full table is up to one answer over its bound. A write that frees room may use this much more,
 * and no more, so that trading small answers for large ones comes to an end. */
#define OVERDRAFT_BYTES (4 * MIB)

typedef struct Session {
    struct Session *next; /* in its bucket */
    uint64_t hash;

    List idle_link; /* linked while it has a published part */
    Millis written_ms;
    uint64_t done;
    uint64_t forgotten; /* the highest number whose answer fell past the cap */
    Answers answers;

    Answers staged;
    uint64_t staged_done;

    size_t name_size;
    uint8_t name[];
} Session;

/* What one staged record will do. */
typedef struct Step {
    LogIndex index;
    Session *session; /* NULL: forget the sessions last written before `ms` */
    Millis ms;
    uint64_t sequence;
    uint64_t done;
    uint64_t staged_done_before;
} Step;

struct Sessions {
    /* Random, so that no client can choose names that collide. Nothing goes by bucket order. */
    uint8_t secret[XXH3_SECRET_SIZE_MIN];
    Session **buckets;
    size_t bucket_count; /* a power of two */
    size_t hashed_count;

    List by_idleness; /* the longest idle first */
    size_t count;
    size_t bytes;
    size_t staged_bytes;

    Step *steps; /* those from `first_step` up to `end_step` are staged */
    size_t first_step;
    size_t end_step;
    size_t step_capacity;
};

static Bytes name_of(const Session *session)
{
    return bytes_of(session->name, session->name_size);
}

static bool is_published(const Session *session)
{
    return !list_is_empty(&session->idle_link);
}

static size_t session_bytes(const Session *session)
{
    return SESSION_MEASURE_BYTES + session->name_size;
}

static uint64_t hash_name(const Sessions *sessions, Bytes name)
{
    return XXH3_64bits_withSecret(name.data, name.size, sessions->secret, sizeof sessions->secret);
}

/* The link that points to the session, or else the NULL that ends its bucket. */
static Session **find_link(const Sessions *sessions, Bytes name, uint64_t hash)
{
    Session **link = &sessions->buckets[hash & (sessions->bucket_count - 1)];

    while (*link != NULL && ((*link)->hash != hash || !bytes_equal(name_of(*link), name))) {
        link = &(*link)->next;
    }
    return link;
}

static void rehash(Sessions *sessions, size_t bucket_count)
{
    Session **buckets = memory_zeroed(bucket_count, sizeof(Session *));

    for (size_t i = 0; i < sessions->bucket_count; i++) {
        while (sessions->buckets[i] != NULL) {
            Session *session = sessions->buckets[i];
            Session **bucket = &buckets[session->hash & (bucket_count - 1)];

            sessions->buckets[i] = session->next;
            session->next = *bucket;
            *bucket = session;
        }
    }
    free(sessions->buckets);
    sessions->buckets = buckets;
    sessions->bucket_count = bucket_count;
}

/* A session counts as staged bytes while it has no published part. */
static Session *find_or_add(Sessions *sessions, Bytes name)
{
    uint64_t hash = hash_name(sessions, name);
    Session **link = find_link(sessions, name, hash);

    if (*link != NULL) {
        return *link;
    }
    Session *session = memory_zeroed(1, sizeof *session + name.size);

    session->hash = hash;
    session->name_size = name.size;
    memcpy(session->name, name.data, name.size);
    list_init(&session->idle_link);
    *link = session;
    sessions->staged_bytes += session_bytes(session);
    if (++sessions->hashed_count > sessions->bucket_count) {
        rehash(sessions, 2 * sessions->bucket_count);
    }
    return session;
}

static void remove_if_unused(Sessions *sessions, Session *session)
{
    if (is_published(session) || session->staged.count > 0) {
        return;
    }
    *find_link(sessions, name_of(session), session->hash) = session->next;
    sessions->hashed_count--;
    sessions->staged_bytes -= session_bytes(session);
    answers_free(&session->answers);
    answers_free(&session->staged);
    free(session);
}

static void note_write(Sessions *sessions, Session *session, Millis cluster_ms)
{
    if (!is_published(session)) {
        sessions->count++;
        sessions->bytes += session_bytes(session);
        sessions->staged_bytes -= session_bytes(session);
    }
    list_remove(&session->idle_link);
    list_append(&sessions->by_idleness, &session->idle_link);
    session->written_ms = cluster_ms;
}

static void keep_answer(Sessions *sessions, Session *session, KeptAnswer kept)
{
    sessions->bytes += kept_answer_bytes(&kept);
    answers_add(&session->answers, kept);
}

static void drop_answers_up_to(Sessions *sessions, Session *session, uint64_t sequence)
{
    while (session->answers.count > 0 && answers_at(&session->answers, 0)->sequence <= sequence) {
        KeptAnswer kept = answers_take(&session->answers, 0);

        sessions->bytes -= kept_answer_bytes(&kept);
        free(kept.reply);
    }
}

static void forget(Sessions *sessions, Session *session)
{
    drop_answers_up_to(sessions, session, UINT64_MAX);
    session->done = 0;
    session->forgotten = 0;
    list_remove(&session->idle_link);
    ASSERT(sessions->by_idleness.next != &session->idle_link);
    sessions->count--;
    sessions->bytes -= session_bytes(session);
    sessions->staged_bytes += session_bytes(session);
    remove_if_unused(sessions, session);
}

Sessions *sessions_create(void)
{
    Sessions *sessions = NEW(Sessions);
    ssize_t filled = getrandom(sessions->secret, sizeof sessions->secret, 0);

    ASSERT(filled == (ssize_t)sizeof sessions->secret);
    list_init(&sessions->by_idleness);
    rehash(sessions, BUCKETS_MIN);
    return sessions;
}

void sessions_destroy(Sessions *sessions)
{
    sessions_discard(sessions, 0);
    LIST_EACH (link, &sessions->by_idleness) {
        forget(sessions, CONTAINER_OF(link, Session, idle_link));
    }
    ASSERT(sessions->hashed_count == 0 && sessions->bytes == 0 && sessions->staged_bytes == 0);
    free(sessions->buckets);
    free(sessions->steps);
    free(sessions);
}

static bool has_room(const Sessions *sessions, const Session *session, uint64_t done)
{
    size_t used = sessions->bytes + sessions->staged_bytes;

    if (used < SESSIONS_BYTES_MAX) {
        return true;
    }
    if (session == NULL) {
        return false;
    }
    size_t end = answers_up_to(&session->answers, done);
    size_t freed = 0;

    for (size_t i = answers_up_to(&session->answers, session->staged_done); i < end; i++) {
        freed += kept_answer_bytes(answers_at(&session->answers, i));
    }
    return freed > 0 && used - freed < SESSIONS_BYTES_MAX + OVERDRAFT_BYTES;
}

SessionVerdict sessions_lookup(const Sessions *sessions, const Attempt *attempt,
                               SessionAnswer *answer)
{
    if (attempt->session.size == 0) {
        return SESSION_NEW;
    }
    const Session *session =
        *find_link(sessions, attempt->session, hash_name(sessions, attempt->session));

    if (session != NULL) {
        if (attempt->sequence <= max_u64(session->done, session->staged_done)) {
            return SESSION_DONE;
        }
        const KeptAnswer *kept = answers_find(&session->answers, attempt->sequence);

        if (kept == NULL) {
            kept = answers_find(&session->staged, attempt->sequence);
        }
        if (kept != NULL) {
            *answer = kept_answer_read(kept);
            return SESSION_ANSWERED;
        }
        if (attempt->sequence <= session->forgotten) {
            return SESSION_FORGOTTEN;
        }
    }
    return has_room(sessions, session, attempt->done) ? SESSION_NEW : SESSION_FULL;
}

static void push_step(Sessions *sessions, Step step)
{
    size_t count = sessions->end_step - sessions->first_step;

    ASSERT(count == 0 || sessions->steps[sessions->end_step - 1].index <= step.index);
    if (sessions->end_step == sessions->step_capacity) {
        if (count > 0) {
            memmove(sessions->steps, sessions->steps + sessions->first_step, count * sizeof step);
        }
        sessions->first_step = 0;
        sessions->end_step = count;
        sessions->step_capacity = max_u64(2 * count, STEPS_MIN);
        sessions->steps = memory_resize(sessions->steps, sessions->step_capacity, sizeof step);
    }
    sessions->steps[sessions->end_step++] = step;
}

void sessions_stage(Sessions *sessions, LogIndex index, const Attempt *attempt, Millis cluster_ms,
                    const SessionAnswer *answer)
{
    if (attempt->session.size == 0) {
        return;
    }
    ASSERT(attempt->session.size <= NAME_BYTES_MAX && answer->bytes.size <= RECORD_BYTES_MAX);
    Session *session = find_or_add(sessions, attempt->session);
    KeptAnswer kept = kept_answer_make(attempt->sequence, answer);

    push_step(sessions, (Step){index, session, cluster_ms, attempt->sequence, attempt->done,
                               session->staged_done});
    session->staged_done = max_u64(session->staged_done, attempt->done);
    sessions->staged_bytes += kept_answer_bytes(&kept);
    answers_add(&session->staged, kept);
}

void sessions_stage_forget(Sessions *sessions, LogIndex index, Millis cutoff_ms)
{
    push_step(sessions, (Step){.index = index, .ms = cutoff_ms});
}

/* A follower that is behind can have one number staged twice, with the session forgotten between
 * the two. They lie in the order staged. */
static KeptAnswer unstage(Sessions *sessions, const Step *step, bool oldest)
{
    Answers *staged = &step->session->staged;
    size_t place = answers_up_to(staged, step->sequence) - 1;

    while (oldest && place > 0 && answers_at(staged, place - 1)->sequence == step->sequence) {
        place--;
    }
    KeptAnswer kept = answers_take(staged, place);

    sessions->staged_bytes -= kept_answer_bytes(&kept);
    if (staged->count == 0) {
        step->session->staged_done = 0;
    }
    return kept;
}

static void publish_answer(Sessions *sessions, const Step *step)
{
    Session *session = step->session;
    KeptAnswer kept = unstage(sessions, step, true);

    note_write(sessions, session, step->ms);
    if (answers_find(&session->answers, kept.sequence) == NULL) {
        keep_answer(sessions, session, kept);
    } else {
        free(kept.reply);
    }
    session->done = max_u64(session->done, step->done);
    drop_answers_up_to(sessions, session, max_u64(session->done, session->forgotten));
    if (session->answers.count > SESSION_ANSWERS_MAX) {
        session->forgotten = answers_at(&session->answers, 0)->sequence;
        drop_answers_up_to(sessions, session, session->forgotten);
    }
}

static void publish_forget(Sessions *sessions, Millis cutoff_ms)
{
    LIST_EACH (link, &sessions->by_idleness) {
        Session *session = CONTAINER_OF(link, Session, idle_link);

        if (session->written_ms >= cutoff_ms) {
            return;
        }
        forget(sessions, session);
    }
}

void sessions_publish(Sessions *sessions, LogIndex index)
{
    while (sessions->first_step < sessions->end_step &&
           sessions->steps[sessions->first_step].index <= index) {
        const Step *step = &sessions->steps[sessions->first_step++];

        if (step->session == NULL) {
            publish_forget(sessions, step->ms);
        } else {
            publish_answer(sessions, step);
        }
    }
}

void sessions_discard(Sessions *sessions, LogIndex index)
{
    while (sessions->first_step < sessions->end_step &&
           sessions->steps[sessions->end_step - 1].index >= index) {
        const Step *step = &sessions->steps[--sessions->end_step];

        if (step->session != NULL) {
            step->session->staged_done = step->staged_done_before;
            free(unstage(sessions, step, false).reply);
            remove_if_unused(sessions, step->session);
        }
    }
}

Millis sessions_cutoff(const Sessions *sessions, Millis cluster_ms)
{
    bool crowded = sessions->bytes > SESSIONS_BYTES_MAX / 2;

    return cluster_ms - min_u64(cluster_ms, crowded ? SESSION_IDLE_CROWDED_MS : SESSION_IDLE_MS);
}

bool sessions_have_idle(const Sessions *sessions, Millis cluster_ms)
{
    return sessions->count > 0 &&
           CONTAINER_OF(sessions->by_idleness.next, Session, idle_link)->written_ms <
               sessions_cutoff(sessions, cluster_ms);
}

size_t sessions_count(const Sessions *sessions)
{
    return sessions->count;
}

size_t sessions_bytes(const Sessions *sessions)
{
    return sessions->bytes;
}

static void encode_answer(const KeptAnswer *kept, Buffer *block)
{
    SessionAnswer answer = kept_answer_read(kept);

    pack_uint(block, kept->sequence);
    if (answer.bytes.size == 0) {
        pack_uint(block, answer.commit);
    } else {
        pack_bin(block, answer.bytes);
        pack_uint(block, answer.status);
    }
}

void sessions_encode(const Sessions *sessions, void (*emit)(void *context, Bytes block),
                     void *context)
{
    Buffer block = {0};

    LIST_EACH (link, &sessions->by_idleness) {
        const Session *session = CONTAINER_OF(link, Session, idle_link);

        pack_bin(&block, name_of(session));
        pack_uint(&block, session->written_ms);
        pack_uint(&block, session->done);
        pack_uint(&block, session->forgotten);
        for (size_t i = 0; i <= session->answers.count; i++) {
            if (block.size >= BLOCK_BYTES) {
                emit(context, buffer_bytes(&block));
                block.size = 0;
            }
            if (i < session->answers.count) {
                encode_answer(answers_at(&session->answers, i), &block);
            }
        }
    }
    if (block.size > 0) {
        emit(context, buffer_bytes(&block));
    }
    buffer_free(&block);
}

static bool load_session(Sessions *sessions, Bytes name, Bytes *in)
{
    Millis written_ms;

    if (name.size == 0 || name.size > NAME_BYTES_MAX || !unpack_uint(in, &written_ms)) {
        return false;
    }
    Session *session = find_or_add(sessions, name);

    if (is_published(session)) {
        return false;
    }
    note_write(sessions, session, written_ms);
    return unpack_uint(in, &session->done) && unpack_uint(in, &session->forgotten);
}

static bool decode_answer(Bytes *in, SessionAnswer *answer)
{
    Item item;
    uint64_t status;

    if (!unpack_item(in, &item)) {
        return false;
    }
    if (item.type == ITEM_UINT) {
        *answer = (SessionAnswer){.commit = item.natural};
        return true;
    }
    if (item.type != ITEM_BIN || item.bytes.size == 0 || item.bytes.size > RECORD_BYTES_MAX ||
        !unpack_uint(in, &status) || status >= STATUS_USAGE) {
        return false;
    }
    *answer = (SessionAnswer){.status = (Status)status, .bytes = item.bytes};
    return true;
}

static bool load_answer(Sessions *sessions, uint64_t sequence, Bytes *in)
{
    SessionAnswer answer;

    if (sessions->count == 0 || !decode_answer(in, &answer)) {
        return false;
    }
    Session *session = CONTAINER_OF(sessions->by_idleness.previous, Session, idle_link);
    const Answers *answers = &session->answers;
    uint64_t highest = answers->count > 0 ? answers_at(answers, answers->count - 1)->sequence
                                          : max_u64(session->done, session->forgotten);

    if (sequence <= highest || answers->count == SESSION_ANSWERS_MAX) {
        return false;
    }
    keep_answer(sessions, session, kept_answer_make(sequence, &answer));
    return true;
}

static bool load_next(Sessions *sessions, Bytes *in)
{
    Item item;

    if (!unpack_item(in, &item)) {
        return false;
    }
    if (item.type == ITEM_BIN) {
        return load_session(sessions, item.bytes, in);
    }
    return item.type == ITEM_UINT && load_answer(sessions, item.natural, in);
}

Status sessions_load(Sessions *sessions, Bytes block, Error *error)
{
    for (Bytes in = block; in.size > 0;) {
        size_t offset = block.size - in.size;

        if (!load_next(sessions, &in)) {
            return FAIL(error, STATUS_DAMAGED, "a block of sessions is malformed at byte %zu",
                        offset);
        }
    }
    return STATUS_OK;
}
