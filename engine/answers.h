/* One session's answers, in order of sequence number. Adding the highest and taking either end cost
 * constant time; a number that comes out of order moves the ones above it. */
#pragma once

#include "engine/sessions.h"

typedef struct Reply Reply;

typedef struct KeptAnswer {
    uint64_t sequence;
    CommitId commit;
    Reply *reply; /* owned; NULL for the plain {commit} */
} KeptAnswer;

/* All zeros is an empty set. */
typedef struct Answers {
    KeptAnswer *items; /* those in use start at `first` */
    size_t first;
    size_t count;
    size_t capacity;
} Answers;

KeptAnswer kept_answer_make(uint64_t sequence, const SessionAnswer *answer);
SessionAnswer kept_answer_read(const KeptAnswer *kept);
/* Its share of the table's measure. */
size_t kept_answer_bytes(const KeptAnswer *kept);

static inline KeptAnswer *answers_at(const Answers *answers, size_t place)
{
    return &answers->items[answers->first + place];
}

/* How many have a number at or below `sequence`. */
size_t answers_up_to(const Answers *answers, uint64_t sequence);
/* NULL if there is none. */
const KeptAnswer *answers_find(const Answers *answers, uint64_t sequence);
/* It goes after any that has the same number. */
void answers_add(Answers *answers, KeptAnswer kept);
/* The caller now owns the answer's reply. */
KeptAnswer answers_take(Answers *answers, size_t place);
void answers_free(Answers *answers);
