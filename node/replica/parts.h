/* What the parts of a replica offer each other, file by file. A `_step` function is called in every
 * step, and a `_tick` function twice per heartbeat. */
#pragma once

#include "node/api/operations.h"
#include "node/replica/state.h"
#include "replication/peer_message.h"

/* replica.c */

void replica_read_clock(Replica *replica);
/* Asks for a step at that time or before. */
void replica_wake_at(Replica *replica, Millis at_ms);
void replica_log(Replica *replica, LogLevel level, const char *format, ...) PRINTF_LIKE(3, 4);
/* Whether a standing complaint may be logged again; if so, notes that it was. */
bool replica_may_repeat(Replica *replica, Millis *next_ms);
/* Stops the node. */
void replica_fail(Replica *replica, const Error *error);

/* recovery.c: from the files to a running replica. */

MUST_USE Status recovery_run(Replica *replica, Error *error);
void recovery_add_hint(const Replica *replica, Error *error);

/* calls.c: giving calls back, and their deadlines. */

/* What a call that is ended early is told. */
typedef enum Ending {
    ENDING_READ,       /* it is resumed, and reports what it lacks */
    ENDING_UNDONE,     /* unavailable */
    ENDING_UNFINISHED, /* unavailable, of work that changes no data and may go on */
    ENDING_UNKNOWN,    /* unknown_outcome */
} Ending;

/* Each takes the request off its list. */
void calls_answer(Replica *replica, Request *request, Bytes reply);
void calls_refuse(Replica *replica, Request *request, const Error *error);
void calls_end(Replica *replica, Request *request, Ending ending, const char *reason);
void calls_end_all(Replica *replica, List *requests, Ending ending, const char *reason);
void calls_resume_all(List *requests);
/* The buffer to encode a reply in, emptied. */
Buffer *calls_reply(Replica *replica);
void calls_note_arrival(Replica *replica, Request *request);
void calls_expire(Replica *replica);
bool calls_are_waiting(Replica *replica);

/* charter.c: forming a cluster, or joining one. */

/* With nothing saved, a solitary node draws up its own, which the caller then saves. */
MUST_USE Status charter_open(Replica *replica, Bytes saved, Error *error);
MUST_USE Status charter_save(Replica *replica, Error *error);
/* Takes the members that a hello names: the sender's founders, or those that it expects. */
void charter_hear(Replica *replica, Contact *contact, const PeerMessage *hello,
                  const Membership *members);
void charter_tick(Replica *replica);

/* contacts.c: the other nodes, their addresses, and hellos. */

/* NULL if there is none. */
Contact *contacts_find(Replica *replica, MemberId id);
/* The sender, if the message is for this node and from its cluster. Deals with hellos itself. */
Contact *contacts_admit(Replica *replica, const PeerMessage *message);
/* Whether the node has spoken lately, as part of this cluster. */
bool contacts_is_alive(const Replica *replica, const Contact *contact);
/* 0 if it is unknown. */
MemberId contacts_id_of(Replica *replica, Incarnation incarnation);
/* Fills in the sender and encodes the message. More of its body may be appended to the result. */
Buffer *contacts_begin(Replica *replica, PeerMessage *message);
bool contacts_send_begun(Replica *replica, MemberId to);
/* To the node with that id, in the incarnation that was last heard. */
bool contacts_send(Replica *replica, MemberId to, PeerMessage message);
void contacts_greet_all(Replica *replica);
void contacts_tick(Replica *replica);
void contacts_step(Replica *replica);

/* consensus.c: driving Raft. */

/* Replaces the Raft core. */
void consensus_start(Replica *replica, Vote vote, LogPosition base, const Membership *membership);
void consensus_advance_clock(Replica *replica, Millis elapsed_ms);
void consensus_receive(Replica *replica, Contact *from, const PeerMessage *message);
/* Notices a change of role or leader. */
void consensus_observe(Replica *replica);
void consensus_act(Replica *replica);
void consensus_tick(Replica *replica);

/* rollback.c: signs that a disk has gone back, this node's or another's. */

/* For a message to that node, which may be NULL. */
Evidence rollback_evidence(const Replica *replica, const Contact *to);
void rollback_weigh(Replica *replica, const Evidence *evidence, bool from_leader);
/* After each message for Raft. */
void rollback_note_alarm(Replica *replica);
void rollback_step(Replica *replica);
void rollback_tick(Replica *replica);

/* upgrade.c: raising the cluster's format. */

/* The newest format that this node lets the cluster rise to. */
Format upgrade_offer(const Replica *replica);
/* The format that a leader should raise the cluster to now, or 0. */
Format upgrade_due(Replica *replica);
/* Whether the node is known to run a release that cannot read the log. If so, that is logged. */
bool upgrade_excludes(Replica *replica, Contact *contact);
void upgrade_tick(Replica *replica);

/* appender.c, loads.c: the WAL. */

void appender_persist(Replica *replica, const RaftPersist *persist);
void appender_step(Replica *replica);
void appender_close(Replica *replica);
void loads_start(Replica *replica, const RaftAction *action);

/* staging.c: keeping the engine level with the log. */

Engine *staging_create_engine(const Replica *replica);
/* Stages entries up to `last`, as far as the budget goes. */
MUST_USE Status staging_work(Replica *replica, LogIndex last, size_t *budget, Error *error);
/* False if there was nothing new to publish. */
bool staging_publish(Replica *replica);
/* The log has lost its entries from `index` on. */
void staging_truncate(Replica *replica, LogIndex index);
/* Switches to an engine that holds the log up to `index`. */
void staging_replace_engine(Replica *replica, Engine *engine, LogIndex index);
/* Among all engines. UINT64_MAX if there is none. */
CommitId staging_oldest_pin(Replica *replica);
void staging_tick(Replica *replica);
void staging_close(Replica *replica);

/* writes.c: a leader's judgement of writes, and their answers. */

/* Whether this node leads, has staged its whole log, and is between two records. */
bool writes_may_begin(const Replica *replica);
/* Only while writes_may_begin. */
Millis writes_cluster_time(Replica *replica);
void writes_work(Replica *replica, size_t *budget);
/* Takes back the proposal under way, if any. */
void writes_abandon(Replica *replica);
/* Sends `writing.answer` once the log is published up to `index`, which is its last entry. */
void writes_hold(Replica *replica, Request *request, LogIndex index);
void writes_answer_published(Replica *replica);
/* Nobody knows what became of the log from `index` on. */
void writes_lose(Replica *replica, LogIndex index);
/* Puts the requests at the head of the queue. */
void writes_requeue(Replica *replica, List *requests);

/* forwarding.c: writes that came to a follower. */

/* False while a former leader may still return requests, which must keep their place in the order.
 * Nothing is then to be judged or forwarded. */
bool forwarding_settle(Replica *replica);
void forwarding_step(Replica *replica);
void forwarding_receive(Replica *replica, Contact *from, const PeerMessage *message);
void forwarding_receive_reply(Replica *replica, const PeerMessage *message);
void forwarding_peer_lost(Replica *replica, MemberId peer);
/* Answers and frees a request that another node forwarded. */
void forwarding_answer(Replica *replica, Request *request, Bytes reply);

/* waits.c, watchers.c: reads that wait. */

void waits_submit(Replica *replica, Request *request);
void waits_confirm(Replica *replica, uint64_t ticket, LogIndex index);
void waits_step(Replica *replica);
void watchers_add(Replica *replica, Request *request);
/* Takes a watcher off its list, with no news. */
void watchers_remove(Replica *replica, Request *request);
void watchers_step(Replica *replica);

/* freshness.c: whether a feed's silence is the cluster's. */

/* For a `changes` request that begins to wait. */
void freshness_note_feed(Replica *replica, Request *request);
void freshness_confirm(Replica *replica, uint64_t ticket, LogIndex index);
/* Whether the node has confirmed, lately and since the request came, that it has every commit. */
bool freshness_is_confirmed(const Replica *replica, const Request *request);
/* When the request stops waiting, unless the node confirms that once more. */
Millis freshness_deadline(const Replica *replica, const Request *request);
/* Before Raft's actions are taken. */
void freshness_ask(Replica *replica);
/* After publishing. */
void freshness_step(Replica *replica);

/* members.c: changes of membership, and handing over. */

void members_step(Replica *replica);

/* vacuum.c, sweeper.c: moving the horizon, and removing what lies below it. */

bool vacuum_is_pass(const Request *request);
void vacuum_step(Replica *replica);
void vacuum_receive_survey(Replica *replica, const PeerMessage *message);
void vacuum_receive_reply(Replica *replica, Contact *from, const PeerMessage *message);
void sweeper_step(Replica *replica);

/* checkpoints.c: this node's checkpoints. */

void checkpoints_submit(Replica *replica, Request *request);
/* The checkpoint has become the node's. */
void checkpoints_note(Replica *replica, Checkpoint checkpoint);
Checkpoint checkpoints_describe(const Replica *replica);
void checkpoints_step(Replica *replica);
void checkpoints_close(Replica *replica);

/* backups.c: a checkpoint's way to a client. */

/* For a request whose view the node's checkpoint holds. */
void backups_open(Replica *replica, Request *request);
void backups_read(Replica *replica, Request *request);
void backups_tick(Replica *replica);
void backups_close(Replica *replica);

/* shipments.c, receipt.c: a checkpoint's way from the leader to a follower. */

#define SHIPMENT_CHUNK_BYTES_MAX MIB
#define SHIPMENT_WINDOW_CHUNKS 4
/* In election timeouts: either side gives up after this long a silence. */
#define SHIPMENT_PATIENCE 10

void shipments_start(Replica *replica, Incarnation peer, Term term);
void shipments_receive_reply(Replica *replica, const PeerMessage *message);
/* Those that are held up do not count. */
bool shipments_are_under_way(const Replica *replica);
/* Whether the peer needs a checkpoint and cannot take one, so that no WAL is of use to it. */
bool shipments_is_held_up(const Replica *replica, Incarnation peer);
void shipments_step(Replica *replica);
void shipments_close(Replica *replica);
void receipt_receive(Replica *replica, const PeerMessage *message);
void receipt_tick(Replica *replica);
void receipt_close(Replica *replica);

/* comparison.c, inquiries.c, scrubber.c: looking for divergence and rot. */

/* To any member, this node too. */
void comparison_send(Replica *replica, MemberId to, PeerMessage message);
void comparison_receive(Replica *replica, const PeerMessage *message);
void comparison_tick(Replica *replica);
void comparison_close(Replica *replica);
void inquiries_receive(Replica *replica, const PeerMessage *message);
void inquiries_encode_digests(const Testimonies *testimonies, Buffer *out);
/* Stops the node if it differs from a majority. */
void inquiries_receive_digests(Replica *replica, const PeerMessage *message);
/* The digest that a majority of the voters has, or NULL. */
const uint8_t *inquiries_majority(const Replica *replica, const Testimonies *testimonies);
/* Tells those who are asking, and then stops the node. */
void inquiries_report_damage(Replica *replica, const Error *damage);
void inquiries_step(Replica *replica);
/* Asks for a whole pass with no pauses. Returns what `passes` will be once it has ended. */
uint64_t scrubber_hurry(Replica *replica);
void scrubber_tick(Replica *replica);

/* verdict.c: this node's data is not its cluster's. Only the first verdict counts. */

/* Stops the node at once, with exit code 65, and keeps the message and the hint on disk, so that it
 * does not start again until it is repaired. With no hint, the hint is to repair it. */
void verdict_pass(Replica *replica, const Error *verdict);
/* The keeping alone, for a caller that has last words to send before it stops the node. */
void verdict_keep(Replica *replica, const Error *verdict);

/* status.c */

void status_answer(Replica *replica, Request *request);

/* stopping.c */

void stopping_step(Replica *replica);
