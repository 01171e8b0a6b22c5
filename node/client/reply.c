#include "node/client/reply.h"

#include "node/client/failure.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/unpack.h"

static bool read_entry_field(Bytes *in, Bytes name, TideEntry *entry)
{
    Bytes bytes = {0};
    bool read;

    if (bytes_are(name, "key")) {
        read = unpack_bytes(in, &bytes);
        entry->key = bytes_to_public(bytes);
    } else if (bytes_are(name, "value")) {
        read = unpack_value(in, &bytes);
        entry->value = value_of(bytes);
    } else if (bytes_are(name, "commit")) {
        read = unpack_uint(in, &entry->commit);
    } else if (bytes_are(name, "created")) {
        read = unpack_uint(in, &entry->created);
    } else if (bytes_are(name, "version")) {
        read = unpack_uint(in, &entry->version);
    } else if (bytes_are(name, "lease")) {
        read = unpack_uint(in, &entry->lease);
    } else if (bytes_are(name, "deleted")) {
        read = unpack_bool(in, &entry->deleted);
    } else {
        read = unpack_value(in, &bytes);
    }
    return read;
}

static bool read_entry_fields(Bytes *in, size_t count, TideEntry *entry)
{
    Bytes name;

    *entry = (TideEntry){0};
    for (size_t i = 0; i < count; i++) {
        if (!unpack_bytes(in, &name) || !read_entry_field(in, name, entry)) {
            return false;
        }
    }
    return entry->key.size > 0;
}

bool reply_read_entry(Bytes *in, TideEntry *entry)
{
    size_t count;

    return unpack_map(in, &count) && read_entry_fields(in, count, entry);
}

static void note_number(Reply *reply, ReplyField field, Bytes value, uint64_t *number)
{
    if (unpack_uint(&value, number)) {
        reply->fields |= field;
    }
}

static bool read_field(Bytes *in, Bytes name, Reply *reply)
{
    Bytes value;
    Item item;

    if (bytes_are(name, "entry")) {
        reply->fields |= REPLY_ENTRY;
        return unpack_item(in, &item) &&
               (item.type == ITEM_NIL ||
                (item.type == ITEM_MAP && read_entry_fields(in, item.count, &reply->entry) &&
                 value_is_given(reply->entry.value)));
    }
    if (!unpack_value(in, &value)) {
        return false;
    }
    if (bytes_are(name, "view")) {
        note_number(reply, REPLY_VIEW, value, &reply->view);
    } else if (bytes_are(name, "commit")) {
        note_number(reply, REPLY_COMMIT, value, &reply->commit);
    } else if (bytes_are(name, "leader")) {
        note_number(reply, REPLY_LEADER, value, &reply->leader);
    } else if (bytes_are(name, "lease")) {
        note_number(reply, REPLY_LEASE, value, &reply->lease);
    } else if (bytes_are(name, "pin")) {
        note_number(reply, REPLY_PIN, value, &reply->pin);
    } else if (bytes_are(name, "confirmed")) {
        bool confirmed;

        reply->fields |= unpack_bool(&value, &confirmed) && !confirmed ? REPLY_UNCONFIRMED : 0;
    } else if (bytes_are(name, "error")) {
        Bytes error;

        if (reply->status != TIDE_OK || !unpack_bytes(&value, &error)) {
            return false;
        }
        reply->status = status_from_name(error);
    }
    return true;
}

bool reply_read(Bytes body, Reply *reply)
{
    size_t count;
    Bytes name;

    *reply = (Reply){.map = body};
    if (!unpack_map(&body, &count)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (!unpack_bytes(&body, &name) || !read_field(&body, name, reply)) {
            return false;
        }
    }
    return body.size == 0;
}

bool reply_list(Bytes map, const char *name, Bytes *items, size_t *count)
{
    *items = lookup_field(map, name);
    return unpack_array(items, count);
}

bool reply_repeats_cursor(Bytes map, Bytes cursor)
{
    return cursor.size > 0 && bytes_equal(lookup_field(map, "cursor"), cursor);
}

TideStatus reply_malformed(const char *operation)
{
    return REFUSE(TIDE_UNAVAILABLE,
                  "the reply to \"%s\" is malformed; check that the endpoints are Tidemark nodes",
                  operation);
}

TideEntry *entry_copy(const TideEntry *entry)
{
    Buffer block = {0};

    buffer_reserve(&block, sizeof *entry + entry->key.size + entry->value.size);
    buffer_append(&block, bytes_of(entry, sizeof *entry));
    buffer_append(&block, bytes_from_public(entry->key));
    buffer_append(&block, value_bytes(entry->value));

    TideEntry *copy = (TideEntry *)(void *)block.data;
    copy->key.data = copy + 1;
    copy->value.data = (const uint8_t *)(copy + 1) + entry->key.size;
    return copy;
}

void tide_entry_free(TideEntry *entry)
{
    free(entry);
}

void tide_reply_free(TideValue reply)
{
    free((void *)reply.data);
}
