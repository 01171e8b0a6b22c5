/* A member's side of a comparison: its digest, and what it makes of the others'.
 *
 * A digest is a fact about one commit of one cluster, so no delay makes it false, and neither lag
 * nor vacuum can change it: they only keep a node from having one. A node stops only on a digest
 * that it made in this run, for this round, from the engine that it still serves. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/upkeep/digests.h"
#include "node/replica/upkeep/scrubber.h"

typedef struct VerifyAnswers VerifyAnswers;

/* To one node's latest question. */
typedef struct VerifyAnswer {
    Task hashing;
    VerifyAnswers *answers;
    DigestQuestion question; /* with no asker in a free slot, and no round once it is over */
    Millis asked_ms;
    Pin *pin;
    uint64_t generation; /* of the engine that was hashed */
    uint64_t scrub;      /* the scrubber's ticket, or 0 */
    Digest digest;
} VerifyAnswer;

struct VerifyAnswers {
    Context *context;
    const Raft *raft;
    Contacts *contacts;
    Verdict *verdict;
    const Staging *staging;
    Scrubber *scrubber;

    VerifyAnswer all[MEMBERS_MAX];
    VerifyAnswer latest; /* that was hashed, so an unchanged view is not hashed again */
    Millis asked_ms;     /* by anybody */
    bool disagreement;   /* in the latest comparison that showed anything */
};

void verify_answer_init(VerifyAnswers *answers, Context *context, const Raft *raft,
                        Contacts *contacts, Verdict *verdict, const Staging *staging,
                        Scrubber *scrubber);

/* Begins the work if the question is new, and returns how far it has come. */
Digest verify_answer_ask(VerifyAnswers *answers, const DigestQuestion *question);
bool verify_answer_was_asked(VerifyAnswers *answers, const DigestQuestion *question);
/* Takes the digests that the question brought, and stops the node if it differs from a majority. */
void verify_answer_weigh(VerifyAnswers *answers, const DigestQuestion *question,
                         const Digests *ready);

/* PEER_COMPARE and PEER_DIGESTS: the same, for another node. */
void verify_answer_take_question(VerifyAnswers *answers, const PeerMessage *message);
void verify_answer_take_digests(VerifyAnswers *answers, const PeerMessage *message);

/* Tells the other nodes that have asked. */
void verify_answer_report_damage(VerifyAnswers *answers);
