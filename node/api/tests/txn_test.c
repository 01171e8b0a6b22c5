/* A txn's way from txn_pack to a leader's proposal, and the values that it compares. */
#include "node/api/txn.h"

#include "node/api/operations.h"
#include "node/api/parse.h"
#include "node/api/plain.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define TEXT(literal) bytes_of(literal, sizeof(literal) - 1)

/* As a leader parses what a follower forwards. */
static Status parse_packed(Bytes packed, Request **request)
{
    Buffer map = {0};
    Error error;

    pack_map(&map, 2);
    pack_string_field(&map, "op", "txn");
    pack_string(&map, "txn");
    pack_bin(&map, packed);
    Status status = request_parse(buffer_bytes(&map), request, &error);
    buffer_free(&map);
    return status;
}

/* One that is accepted must pack to the same bytes again. */
static Status status_of(Txn txn)
{
    Buffer packed = {0};
    Buffer again = {0};
    Request *request;

    txn_pack(&packed, &txn);
    Status status = parse_packed(buffer_bytes(&packed), &request);
    if (status == STATUS_OK) {
        txn_pack(&again, &request->writing.proposal.txn.root);
        assert_true(bytes_equal(buffer_bytes(&packed), buffer_bytes(&again)));
        call_free(&request->call);
    }
    buffer_free(&packed);
    buffer_free(&again);
    return status;
}

static Status status_of_op(TxnOp op)
{
    return status_of((Txn){.failure = {&op, 1}});
}

static void only_the_whole_of_a_packed_txn_is_accepted(void **state)
{
    Compare compares[] = {
        {{TEXT("a"), true}, COMPARE_LEASE, RELATION_NOT_EQUAL, INT64_MIN},
        {{TEXT("a"), true, TEXT("b")}, COMPARE_VALUE, RELATION_LESS, .value = TEXT("\xff")},
    };
    TxnOp inner[] = {{TXN_READ, {TEXT("c")}, .revision = -1}, {TXN_DELETE, {TEXT("d"), true}}};
    TxnOp outer[] = {
        {TXN_PUT, {TEXT("e")}, .put = {TEXT("v"), UINT64_MAX, .keep_value = true}},
        {TXN_NESTED, .nested = &(Txn){.failure = {inner, 2}}},
        {TXN_PUT, {TEXT("f")}, .put.keep_lease = true},
    };
    Txn txn = {compares, 2, {outer, 2}, {outer + 2, 1}};
    Buffer packed = {0};
    Request *request;

    (void)state;
    assert_int_equal(status_of(txn), STATUS_OK);
    txn_pack(&packed, &txn);
    for (size_t size = 0; size < packed.size; size++) {
        assert_int_equal(parse_packed(bytes_of(packed.data, size), &request), STATUS_BAD_REQUEST);
    }
    pack_nil(&packed);
    assert_int_equal(parse_packed(buffer_bytes(&packed), &request), STATUS_BAD_REQUEST);
    buffer_free(&packed);
}

static void keys_and_values_have_the_limits_of_a_commit(void **state)
{
    uint8_t *zeros = memory_zeroed(VALUE_BYTES_MAX, 1);
    Bytes key = {zeros, KEY_BYTES_MAX};
    Bytes bound = {zeros, KEY_BYTES_MAX + 1};
    Bytes beyond = {zeros, KEY_BYTES_MAX + 2};
    /* With its header, the longest that is stored. */
    Bytes value = {zeros, VALUE_BYTES_MAX - 5};

    (void)state;
    assert_int_equal(status_of_op((TxnOp){TXN_PUT, {key}, .put.value = value}), STATUS_OK);
    value.size++;
    assert_int_equal(status_of_op((TxnOp){TXN_PUT, {key}, .put.value = value}), STATUS_TOO_LARGE);
    assert_int_equal(status_of_op((TxnOp){TXN_PUT, {bound}}), STATUS_TOO_LARGE);
    assert_int_equal(status_of_op((TxnOp){TXN_PUT}), STATUS_BAD_REQUEST);
    assert_int_equal(status_of_op((TxnOp){TXN_DELETE, {bound, true, bound}}), STATUS_OK);
    assert_int_equal(status_of_op((TxnOp){TXN_DELETE, {key, true, beyond}}), STATUS_TOO_LARGE);
    assert_int_equal(status_of_op((TxnOp){TXN_DELETE, {.is_range = true}}), STATUS_BAD_REQUEST);
    free(zeros);
}

static void depth_and_count_are_bounded(void **state)
{
    Txn txns[TXN_DEPTH_MAX + 1] = {0};
    TxnOp *ops = memory_zeroed(COMMIT_WRITES_MAX, sizeof *ops);

    (void)state;
    for (size_t i = 0; i < TXN_DEPTH_MAX; i++) {
        ops[i] = (TxnOp){TXN_NESTED, .nested = &txns[i + 1]};
        txns[i].success = (Branch){&ops[i], 1};
    }
    assert_int_equal(status_of(txns[1]), STATUS_OK);
    assert_int_equal(status_of(txns[0]), STATUS_TOO_LARGE);

    for (size_t i = 0; i < COMMIT_WRITES_MAX; i++) {
        ops[i] = (TxnOp){TXN_DELETE, {TEXT("a")}};
    }
    Txn full = {.success = {ops, COMMIT_WRITES_MAX}};
    assert_int_equal(status_of(full), STATUS_OK);
    assert_int_equal(status_of_op((TxnOp){TXN_NESTED, .nested = &full}), STATUS_TOO_LARGE);
    free(ops);
}

/* For a token with the prefix "a". */
static Status confinement_of(Txn txn)
{
    Buffer packed = {0};
    Request *request;
    Error error;

    txn_pack(&packed, &txn);
    assert_int_equal(parse_packed(buffer_bytes(&packed), &request), STATUS_OK);
    request->author.prefixes = TEXT("\xa1\x61");
    Status status = request->operation->confine(request, &error);
    call_free(&request->call);
    buffer_free(&packed);
    return status;
}

static void every_compare_and_both_branches_are_confined(void **state)
{
    const Selection selections[] = {
        {TEXT("a1")}, {TEXT("a"), true, TEXT("b")}, {TEXT("b")}, {TEXT("a"), true}};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(selections); i++) {
        Status expected = i < 2 ? STATUS_OK : STATUS_FORBIDDEN;
        Txn compares = {&(Compare){selections[i]}, 1};
        Txn reads = {.success = {&(TxnOp){TXN_READ, selections[i]}, 1}};
        Txn deletes = {.failure = {&(TxnOp){TXN_DELETE, selections[i]}, 1}};
        Txn nests = {.failure = {&(TxnOp){TXN_NESTED, .nested = &compares}, 1}};

        assert_int_equal(confinement_of(compares), expected);
        assert_int_equal(confinement_of(reads), expected);
        assert_int_equal(confinement_of(deletes), expected);
        assert_int_equal(confinement_of(nests), expected);
    }
}

static void plain_value_is_the_bytes_or_else_json(void **state)
{
    const Bytes cases[][2] = {
        {TEXT("\xa2\"x"), TEXT("\"x")},
        {TEXT("\xc4\x01\xff"), TEXT("\xff")},
        {TEXT("\x81\xa1n\x07"), TEXT("{\"n\":7}")},
        {TEXT("\xc0"), TEXT("null")},
        {TEXT("\xa0"), TEXT("")},
    };
    Buffer deepest = {0};
    Buffer scratch = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(bytes_equal(plain_value(cases[i][0], &scratch), cases[i][1]));
    }
    /* Maps whose keys are no strings take the most levels in JSON. */
    for (size_t depth = 0; depth < VALUE_DEPTH_MAX; depth++) {
        pack_map(&deepest, 1);
        pack_nil(&deepest);
    }
    pack_nil(&deepest);
    assert_true(bytes_start_with(plain_value(buffer_bytes(&deepest), &scratch), TEXT("{\"$map\"")));
    buffer_free(&deepest);
    buffer_free(&scratch);
}

static void start_of_a_document_is_converted_no_further_than_asked(void **state)
{
    Buffer floats = {0};
    Buffer whole = {0};
    Buffer start = {0};

    (void)state;
    pack_array(&floats, 1000);
    for (size_t i = 0; i < 1000; i++) {
        pack_double(&floats, 0.1 * (double)i);
    }
    plain_value(buffer_bytes(&floats), &whole);
    for (size_t bytes = 0; bytes < 200; bytes++) {
        Bytes text = plain_start(buffer_bytes(&floats), bytes, &start);

        assert_in_range(text.size, bytes, bytes + 32);
        assert_true(bytes_start_with(buffer_bytes(&whole), text));
    }
    buffer_free(&floats);
    buffer_free(&whole);
    buffer_free(&start);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_whole_of_a_packed_txn_is_accepted),
        cmocka_unit_test(keys_and_values_have_the_limits_of_a_commit),
        cmocka_unit_test(depth_and_count_are_bounded),
        cmocka_unit_test(every_compare_and_both_branches_are_confined),
        cmocka_unit_test(plain_value_is_the_bytes_or_else_json),
        cmocka_unit_test(start_of_a_document_is_converted_no_further_than_asked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
