/* Every message is one list:
 *
 *   [kind, refused, transfer, urgent, term, position index, position term, committed, held,
 *    durable, attempt, round, ticket, run, [term, kind, data, term, kind, data, ...]]
 *
 * An unused field costs one byte. */
#include "replication/raft/message.h"

#include "replication/raft/membership.h"
#include "wal/base/bounds.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define MESSAGE_FIELDS 15
#define ENTRY_FIELDS 3
/* Leaves room to add to any term or index without overflow. */
#define COUNTER_MAX (UINT64_MAX / 4)

void raft_message_encode(const RaftMessage *message, Buffer *out)
{
    pack_array(out, MESSAGE_FIELDS);
    pack_uint(out, message->kind);
    pack_bool(out, message->refused);
    pack_bool(out, message->transfer);
    pack_bool(out, message->urgent);
    pack_uint(out, message->term);
    pack_uint(out, message->position.index);
    pack_uint(out, message->position.term);
    pack_uint(out, message->committed);
    pack_uint(out, message->held);
    pack_uint(out, message->durable);
    pack_uint(out, message->attempt);
    pack_uint(out, message->round);
    pack_uint(out, message->ticket);
    pack_uint(out, message->run);
    pack_array(out, message->entries.count * ENTRY_FIELDS);
    for (size_t i = 0; i < message->entries.count; i++) {
        const LogEntry *entry = &message->entries.entries[i];

        pack_uint(out, entry->term);
        pack_uint(out, entry->kind);
        pack_bin(out, entry->data);
    }
}

static bool is_membership(Bytes data)
{
    Membership membership;

    return membership_decode(&data, &membership) && data.size == 0;
}

bool raft_entry_is_valid(const LogEntry *entry)
{
    switch (entry->kind) {
    case LOG_NOOP:
        return entry->data.size == 0;
    case LOG_RECORD:
        return entry->data.size <= RECORD_BYTES_MAX;
    case LOG_MEMBERSHIP:
        return is_membership(entry->data);
    }
    return false;
}

static bool unpack_counter(Bytes *in, uint64_t *counter)
{
    return unpack_uint(in, counter) && *counter <= COUNTER_MAX;
}

static bool decode_header(Bytes *in, RaftMessage *message)
{
    size_t fields = 0;
    uint64_t kind = 0;

    if (!unpack_array(in, &fields) || fields != MESSAGE_FIELDS || !unpack_uint(in, &kind) ||
        kind > RAFT_STAND) {
        return false;
    }
    message->kind = (RaftMessageKind)kind;
    return unpack_bool(in, &message->refused) && unpack_bool(in, &message->transfer) &&
           unpack_bool(in, &message->urgent) && unpack_counter(in, &message->term) &&
           unpack_counter(in, &message->position.index) &&
           unpack_counter(in, &message->position.term) && unpack_counter(in, &message->committed) &&
           unpack_counter(in, &message->held) && unpack_counter(in, &message->durable) &&
           unpack_counter(in, &message->attempt) && unpack_counter(in, &message->round) &&
           unpack_counter(in, &message->ticket) && unpack_uint(in, &message->run);
}

static bool decode_entry(Bytes *in, LogEntry *entry)
{
    uint64_t kind = 0;

    if (!unpack_uint(in, &entry->term) || !unpack_uint(in, &kind) || kind > LOG_MEMBERSHIP ||
        !unpack_bytes(in, &entry->data)) {
        return false;
    }
    entry->kind = (LogEntryKind)kind;
    return raft_entry_is_valid(entry);
}

static bool decode_entries(Bytes *in, RaftMessage *message, Buffer *table)
{
    size_t items = 0;

    if (!unpack_array(in, &items) || items % ENTRY_FIELDS != 0) {
        return false;
    }
    size_t count = items / ENTRY_FIELDS;
    if (message->kind != RAFT_APPEND || count > RAFT_MESSAGE_ENTRIES_MAX) {
        return count == 0;
    }
    table->size = 0;
    LogEntry *entries = (LogEntry *)(void *)buffer_extend(table, count * sizeof(LogEntry));
    Term lowest = max_u64(message->position.term, 1);
    for (size_t i = 0; i < count; i++) {
        if (!decode_entry(in, &entries[i]) || entries[i].term < lowest ||
            entries[i].term > message->term) {
            return false;
        }
        lowest = entries[i].term;
    }
    message->entries = (LogSlice){message->position.index + 1, entries, count};
    return true;
}

bool raft_message_decode(Bytes encoded, RaftMessage *message, Buffer *table)
{
    *message = (RaftMessage){0};
    return decode_header(&encoded, message) && message->position.term <= message->term &&
           message->durable <= message->held && decode_entries(&encoded, message, table) &&
           encoded.size == 0;
}
