#include "jepsen/sim/base/wire.h"

#include "node/api/txn.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>

#define ITEMS_SHOWN 20

static const char *const key_names[KEYS + 1] = {"a", "a0", "a1", "b",  "b0", "c", "d",
                                                "e", "u0", "u1", "u2", "u3", "v"};
static const char *const index_names[INDEX_NAMES] = {"plain", "unique"};
static const char *const index_prefixes[INDEX_NAMES] = {"", "u"};
static const char *const pin_names[PIN_NAMES] = {"daily", "weekly"};

static const char *const errand_names[ERRAND_KIND_COUNT] = {
    [ERRAND_PUT] = "put",
    [ERRAND_DELETE] = "delete",
    [ERRAND_COMMIT] = "commit",
    [ERRAND_INDEX_CREATE] = "index_create",
    [ERRAND_INDEX_DROP] = "index_drop",
    [ERRAND_PIN_CREATE] = "pin_create",
    [ERRAND_PIN_DROP] = "pin_drop",
    [ERRAND_LEASE_GRANT] = "lease_grant",
    [ERRAND_LEASE_RENEW] = "lease_renew",
    [ERRAND_LEASE_REVOKE] = "lease_revoke",
    [ERRAND_VACUUM] = "vacuum",
    [ERRAND_LEASE_CREATE] = "lease_create",
    [ERRAND_LEASE_REMAINING] = "lease_remaining",
    [ERRAND_COMPACT] = "compact",
    [ERRAND_TXN] = "txn",
    [ERRAND_GET] = "get",
    [ERRAND_SCAN] = "scan",
    [ERRAND_QUERY] = "query",
    [ERRAND_HISTORY] = "history",
    [ERRAND_CHANGES] = "changes",
    [ERRAND_DIGEST] = "digest",
    [ERRAND_BEGIN] = "begin",
    [ERRAND_RELEASE] = "release",
    [ERRAND_STATUS] = "status",
    [ERRAND_CHECKPOINT] = "checkpoint",
    [ERRAND_MEMBER_ADD] = "member_add",
    [ERRAND_MEMBER_PROMOTE] = "member_promote",
    [ERRAND_MEMBER_UPDATE] = "member_update",
    [ERRAND_MEMBER_REMOVE] = "member_remove",
    [ERRAND_TRANSFER] = "transfer",
};

Bytes wire_key(size_t key)
{
    ASSERT(key <= KEYS);
    return bytes_of_string(key_names[key]);
}

Bytes wire_index(IndexName index)
{
    return bytes_of_string(index_names[index]);
}

IndexName wire_index_named(Bytes name)
{
    IndexName index = INDEX_PLAIN;

    while (index < INDEX_NAMES && !bytes_equal(name, wire_index(index))) {
        index++;
    }
    return index;
}

void wire_address(MemberId member, bool moved, char *address, size_t size)
{
    (void)snprintf(address, size, "tcp://node-%u.invalid:%d", member, moved ? 2 : 1);
}

PlainText wire_plain_text(uint64_t errand, uint64_t number)
{
    PlainText plain;

    (void)snprintf(plain.text, sizeof plain.text, "%s%" PRIu64 ":%" PRIu64,
                   number % 2 == 1 ? "\xff" : "", number, errand);
    return plain;
}

Bytes wire_op(const Errand *errand)
{
    return bytes_of_string(errand_names[errand->kind]);
}

/* A map that counts its own fields. */
typedef struct Map {
    Buffer *out;
    size_t opened;
    size_t count;
} Map;

static Map map_open(Buffer *out)
{
    return (Map){out, pack_map_open(out)};
}

static Buffer *field(Map *map, const char *name)
{
    map->count++;
    pack_string(map->out, name);
    return map->out;
}

static void map_close(const Map *map)
{
    pack_close(map->out, map->opened, map->count);
}

static void add_keys(Map *map, Span keys)
{
    pack_str(field(map, "from"), wire_key(keys.from));
    if (keys.to < KEYS) {
        pack_str(field(map, "to"), wire_key(keys.to));
    }
}

static void add_numbers(Map *map, const Errand *errand)
{
    pack_string(field(map, "index"), index_names[errand->index]);
    if (errand->numbers.to == errand->numbers.from + 1) {
        pack_uint(field(map, "equals"), errand->numbers.from);
    } else {
        pack_uint(field(map, "from"), errand->numbers.from);
        pack_uint(field(map, "to"), errand->numbers.to);
    }
}

static void pack_document(Buffer *out, const Errand *errand, const Edit *edit)
{
    Buffer padding = {0};

    memset(buffer_extend(&padding, edit->padding), (int)(errand->id % 256), edit->padding);
    pack_map(out, 3);
    pack_uint_field(out, "n", edit->number);
    pack_uint_field(out, "errand", errand->id);
    pack_string(out, "pad");
    pack_bin(out, buffer_bytes(&padding));
    buffer_free(&padding);
}

static void add_edit(Map *map, const Errand *errand, const Edit *edit)
{
    if (edit->kind == WRITE_DELETE_RANGE) {
        add_keys(map, edit->keys);
        return;
    }
    pack_str(field(map, "key"), wire_key(edit->keys.from));
    if (edit->kind == WRITE_PUT) {
        pack_document(field(map, "value"), errand, edit);
    } else if (edit->kind == WRITE_ADD) {
        pack_string(field(map, "field"), "n");
        pack_uint(field(map, "by"), edit->number);
    } else if (edit->kind == WRITE_PATCH) {
        pack_map(field(map, "set"), 1);
        pack_uint_field(map->out, "n", edit->number);
    }
    if (edit->lease != 0) {
        pack_uint(field(map, "lease"), edit->lease);
    }
}

static void add_condition(Map *map, const Errand *errand)
{
    pack_array(field(map, "if"), 1);
    pack_map(map->out, 2);
    pack_key_field(map->out, "key", wire_key(errand->condition_key));
    if (errand->condition == CONDITION_EXISTS) {
        pack_bool_field(map->out, "exists", errand->condition_number != 0);
    } else {
        pack_uint_field(map->out, errand->condition == CONDITION_COMMIT ? "commit" : "version",
                        errand->condition_number);
    }
}

static void add_reads(Map *map, const Errand *errand)
{
    size_t opened = pack_array_open(field(map, "reads"));
    size_t count = 0;

    if (errand->keys.to > 0) {
        Map read = map_open(map->out);

        if (errand->keys.to == errand->keys.from + 1) {
            pack_str(field(&read, "key"), wire_key(errand->keys.from));
        } else {
            add_keys(&read, errand->keys);
        }
        map_close(&read);
        count++;
    }
    if (errand->numbers.to > 0) {
        Map read = map_open(map->out);

        add_numbers(&read, errand);
        map_close(&read);
        count++;
    }
    pack_close(map->out, opened, count);
}

static void add_transaction(Map *map, const Errand *errand)
{
    static const char *const names[] = {[WRITE_PUT] = "put",
                                        [WRITE_DELETE] = "delete",
                                        [WRITE_DELETE_RANGE] = "delete_range",
                                        [WRITE_ADD] = "add",
                                        [WRITE_PATCH] = "patch"};

    pack_array(field(map, "writes"), errand->echoes + errand->edit_count);
    for (size_t i = 0; i < errand->echoes + errand->edit_count; i++) {
        const Edit *edit = &errand->edits[i - min_u64(i, errand->echoes)];
        Map write = map_open(map->out);

        pack_string(field(&write, "op"), names[edit->kind]);
        add_edit(&write, errand, edit);
        map_close(&write);
    }
    if (errand->aim == AIM_AT) {
        pack_uint(field(map, "snapshot"), errand->view);
        add_reads(map, errand);
    }
}

/* What the Txn of a choice points to. */
typedef struct TxnRoom {
    Txn txn;
    Compare compares[CHOICE_WIDTH];
    TxnOp ops[2][CHOICE_WIDTH];
    PlainText texts[3 * CHOICE_WIDTH];
    size_t text_count;
} TxnRoom;

static Bytes keep_text(TxnRoom *room, uint64_t errand, uint64_t number)
{
    room->texts[room->text_count] = wire_plain_text(errand, number);
    return bytes_of_string(room->texts[room->text_count++].text);
}

static Selection selection_of(Span keys)
{
    return (Selection){wire_key(keys.from), keys.to != keys.from + 1,
                       keys.to < KEYS ? wire_key(keys.to) : (Bytes){0}};
}

static Branch branch_of(const Errand *errand, const Arm *arm, TxnRoom *rooms, TxnRoom *room,
                        TxnOp *ops)
{
    for (size_t i = 0; i < arm->count; i++) {
        const Action *action = &arm->actions[i];

        ops[i] = (TxnOp){action->kind, selection_of(action->keys)};
        if (action->kind == TXN_READ) {
            ops[i].revision = (int64_t)action->number;
        } else if (action->kind == TXN_NESTED) {
            ops[i].nested = &rooms[action->number].txn;
        } else if (action->kind == TXN_PUT) {
            ops[i].put.value =
                action->keep_value ? (Bytes){0} : keep_text(room, errand->id, action->number);
            ops[i].put.lease = action->lease;
            ops[i].put.keep_value = action->keep_value;
            ops[i].put.keep_lease = action->keep_lease;
        }
    }
    return (Branch){ops, arm->count};
}

static void add_txn(Map *map, const Errand *errand)
{
    TxnRoom rooms[CHOICES_MAX] = {0};
    Buffer packed = {0};

    for (TxnRoom *room = rooms; room < rooms + CHOICES_MAX; room++) {
        const Choice *choice = &errand->choices[room - rooms];

        for (size_t i = 0; i < choice->test_count; i++) {
            const Test *test = &choice->tests[i];

            room->compares[i] =
                (Compare){selection_of(test->keys), test->target, test->relation,
                          (int64_t)test->number, keep_text(room, test->errand, test->number)};
        }
        room->txn = (Txn){room->compares, choice->test_count};
        room->txn.success = branch_of(errand, &choice->success, rooms, room, room->ops[0]);
        room->txn.failure = branch_of(errand, &choice->failure, rooms, room, room->ops[1]);
    }
    txn_pack(&packed, &rooms[0].txn);
    pack_bin(field(map, "txn"), buffer_bytes(&packed));
    buffer_free(&packed);
}

static void add_write(Map *map, const Errand *errand)
{
    switch (errand->kind) {
    case ERRAND_PUT:
    case ERRAND_DELETE:
        add_edit(map, errand, &errand->edits[0]);
        break;
    case ERRAND_COMMIT:
        add_transaction(map, errand);
        break;
    case ERRAND_INDEX_CREATE:
        pack_string(field(map, "prefix"), index_prefixes[errand->index]);
        pack_string(field(map, "field"), "n");
        pack_bool(field(map, "unique"), errand->index == INDEX_UNIQUE);
        /* fall through */
    case ERRAND_INDEX_DROP:
        pack_string(field(map, "name"), index_names[errand->index]);
        break;
    case ERRAND_PIN_CREATE:
    case ERRAND_PIN_DROP:
        pack_string(field(map, "name"), pin_names[errand->pin]);
        /* fall through */
    case ERRAND_VACUUM:
        if (errand->aim == AIM_AT) {
            pack_uint(field(map, errand->kind == ERRAND_VACUUM ? "to" : "at"), errand->view);
        }
        break;
    case ERRAND_TXN:
        add_txn(map, errand);
        break;
    case ERRAND_COMPACT:
        pack_uint(field(map, "to"), errand->view);
        break;
    case ERRAND_LEASE_CREATE:
        pack_uint(field(map, "lease"), errand->lease);
        /* fall through */
    case ERRAND_LEASE_GRANT:
        pack_uint(field(map, "ttl_ms"), errand->ttl_ms);
        break;
    default:
        pack_uint(field(map, "lease"), errand->lease);
    }
    if (errand->has_condition) {
        add_condition(map, errand);
    }
    if (errand->session != 0) {
        pack_str(field(map, "session"), bytes_of(&(char){(char)('0' + errand->session)}, 1));
        pack_uint(field(map, "seq"), errand->id);
        pack_uint(field(map, "done"), errand->done);
    }
}

static void add_view(Map *map, const Errand *errand)
{
    if (errand->cursor.size > 0) {
        pack_str(field(map, "cursor"), buffer_bytes(&errand->cursor));
    } else if (errand->aim == AIM_AT || errand->aim == AIM_AT_LEAST) {
        pack_uint(field(map, errand->aim == AIM_AT ? "at" : "at_least"), errand->view);
    } else if (errand->aim == AIM_READER) {
        pack_uint(field(map, "pin"), errand->reader);
    } else if (errand->aim == AIM_NAMED_PIN) {
        pack_string(field(map, "pin"), pin_names[errand->pin]);
    }
}

static void add_read(Map *map, const Errand *errand)
{
    add_view(map, errand);
    if (errand->kind == ERRAND_GET || errand->kind == ERRAND_HISTORY) {
        pack_str(field(map, "key"), wire_key(errand->keys.from));
    } else if (errand->kind == ERRAND_SCAN || errand->kind == ERRAND_CHANGES) {
        add_keys(map, errand->keys);
    } else if (errand->kind == ERRAND_QUERY) {
        add_numbers(map, errand);
    }
    if (errand->kind == ERRAND_CHANGES) {
        pack_uint(field(map, "after"), errand->after);
    }
    if (errand->limit != 0) {
        pack_uint(field(map, "limit"), errand->limit);
    }
    if (errand->reverse) {
        pack_bool(field(map, "reverse"), true);
    }
}

static void add_other(Map *map, const Errand *errand)
{
    char address[64];

    if (errand->kind == ERRAND_RELEASE) {
        pack_uint(field(map, "pin"), errand->reader);
    }
    if (errand->member != 0) {
        pack_uint(field(map, "id"), errand->member);
    }
    if (errand->kind == ERRAND_MEMBER_ADD || errand->kind == ERRAND_MEMBER_UPDATE) {
        wire_address(errand->member, errand->kind == ERRAND_MEMBER_UPDATE, address, sizeof address);
        pack_string(field(map, "peer"), address);
    }
    if (errand->learner) {
        pack_bool(field(map, "learner"), true);
    }
}

void wire_pack_errand(const Errand *errand, Buffer *request)
{
    Map map = map_open(request);

    pack_str(field(&map, "op"), wire_op(errand));
    if (errand_is_logged(errand)) {
        add_write(&map, errand);
    } else if (errand_is_read(errand)) {
        add_read(&map, errand);
    } else {
        add_other(&map, errand);
    }
    pack_uint(field(&map, "timeout_ms"), errand->timeout_ms);
    map_close(&map);
}

bool wire_flag_is(Bytes map, const char *name, bool value)
{
    Bytes field = lookup_field(map, name);
    Item item;

    return unpack_item(&field, &item) && item.type == ITEM_BOOL && item.boolean == value;
}

Bytes wire_next(Bytes *items)
{
    Bytes item;

    return unpack_value(items, &item) ? item : (Bytes){0};
}

size_t wire_list(Bytes map, const char *name, Bytes *items)
{
    size_t count;

    *items = lookup_field(map, name);
    return unpack_array(items, &count) ? count : SIZE_MAX;
}

static void describe(Bytes *in, Buffer *text)
{
    Item item;

    if (!unpack_item(in, &item)) {
        buffer_printf(text, "?");
    } else if (item.type == ITEM_UINT) {
        buffer_printf(text, "%" PRIu64, item.natural);
    } else if (item.type == ITEM_BOOL) {
        buffer_printf(text, item.boolean ? "true" : "false");
    } else if (item.type == ITEM_STR) {
        buffer_printf(text, "%.*s", (int)item.bytes.size, (const char *)item.bytes.data);
    } else if (item.type == ITEM_BIN) {
        buffer_printf(text, "<%zu bytes>", item.bytes.size);
    } else if (item.type == ITEM_ARRAY || item.type == ITEM_MAP) {
        buffer_printf(text, item.type == ITEM_MAP ? "{" : "[");
        for (size_t i = 0; i < item.count; i++) {
            size_t shown = text->size;

            buffer_printf(text, "%s", i > 0 ? ", " : "");
            if (item.type == ITEM_MAP) {
                describe(in, text);
                buffer_printf(text, ": ");
            }
            describe(in, text);
            text->size = i < ITEMS_SHOWN ? text->size : shown;
        }
        buffer_printf(text, "%s%c", item.count > ITEMS_SHOWN ? ", ..." : "",
                      item.type == ITEM_MAP ? '}' : ']');
    } else {
        buffer_printf(text, "%s", item_type_name(item.type));
    }
}

const char *wire_describe(Bytes encoded)
{
    static Buffer texts[2];
    static size_t turn;
    Buffer *text = &texts[turn++ % COUNT_OF(texts)];

    text->size = 0;
    describe(&encoded, text);
    return (const char *)text->data;
}
