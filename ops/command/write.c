/* put, delete, add and patch. Each commits at once, or joins the shell's transaction. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"

#include <errno.h>
#include <stdio.h>

#define READ_BYTES (64 * KIB)

static const Flag IF_COMMIT = {"--if-commit", FLAG_NUMBER, "N", "Only if commit N last wrote it"};
static const Flag IF_VERSION = {"--if-version", FLAG_NUMBER, "N", "Only if its version is N"};
static const Flag IF_VALUE = {"--if-value", FLAG_TEXT, "VALUE", "Only if it has this value"};
static const Flag IF_EXISTS = {"--if-exists", FLAG_SWITCH, NULL, "Only if it exists"};
static const Flag IF_ABSENT = {"--if-absent", FLAG_SWITCH, NULL, "Only if it does not exist"};
static const Flag LEASE = {"--lease", FLAG_NUMBER, "ID", "Delete the key when this lease ends", 1};
static const Flag ALL = {"--all", FLAG_SWITCH, NULL, "Every key"};
static const Flag FIELD = {"--field", FLAG_TEXT, "PATH", "Add to this field of the document"};
static const Flag UNSET = {"--unset", FLAG_TEXT, "PATH,...", "Fields to remove"};

#define CONDITION_FLAGS &IF_COMMIT, &IF_VERSION, &IF_VALUE, &IF_EXISTS, &IF_ABSENT

/* A write on its way. */
typedef struct Write {
    TideBytes key;
    TideWriteOptions options;
    Buffer expected; /* the operand of --if-value */
    CommitId commit;
} Write;

static void write_free(Write *write)
{
    buffer_free(&write->expected);
}

static Status parse_condition(const Arguments *arguments, Write *write, Error *error)
{
    static const Flag *const flags[] = {CONDITION_FLAGS};
    TideCondition *condition = &write->options.condition;

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        for (size_t j = 0; j < i; j++) {
            TRY(arguments_exclude(arguments, flags[j], flags[i], error));
        }
    }
    if (arguments_have(arguments, &IF_COMMIT)) {
        *condition = tide_if_commit(arguments_number(arguments, &IF_COMMIT, 0));
    } else if (arguments_have(arguments, &IF_VERSION)) {
        *condition = tide_if_version(arguments_number(arguments, &IF_VERSION, 0));
    } else if (arguments_have(arguments, &IF_VALUE)) {
        TRY(flags_value(arguments, arguments_bytes(arguments, &IF_VALUE), &write->expected, error));
        *condition = tide_if_value(value_in(&write->expected));
    } else if (arguments_have(arguments, &IF_EXISTS) || arguments_have(arguments, &IF_ABSENT)) {
        *condition = tide_if_exists(arguments_have(arguments, &IF_EXISTS));
    }
    return STATUS_OK;
}

static Status start_write(const Console *console, const Arguments *arguments, Write *write,
                          Error *error)
{
    write->key = tide_text(arguments->operand_count > 0 ? arguments->operands[0] : "");
    write->options = *TIDE_WRITE(.lease = arguments_number(arguments, &LEASE, 0));
    if (console->transaction == NULL && console->view.kind != TIDE_VIEW_LINEARIZABLE) {
        return FAIL_USAGE(error, "\"at now\" returns to the present", "the past cannot be written");
    }
    return parse_condition(arguments, write, error);
}

static Status finish_write(Console *console, const Write *write, TideStatus status, Error *error)
{
    const TideCondition *condition = &write->options.condition;

    TRY(console_check(console, status, error));
    if (console->transaction == NULL) {
        output_number(console, "commit", write->commit);
    } else if (condition->kind != TIDE_ALWAYS) {
        status = tide_transaction_require(console->transaction, write->key, *condition);
    }
    return console_check(console, status, error);
}

static Status read_standard_input(Buffer *text, Error *error)
{
    while (!feof(stdin)) {
        buffer_reserve(text, READ_BYTES);
        text->size += fread(text->data + text->size, 1, READ_BYTES, stdin);
        if (ferror(stdin)) {
            return FAIL(error, STATUS_DISK, "cannot read standard input: %s", strerror(errno));
        }
        if (text->size > REQUEST_BYTES_MAX) {
            return FAIL(error, STATUS_TOO_LARGE, "standard input is too large: a value has %zu MiB",
                        VALUE_BYTES_MAX / MIB);
        }
    }
    return STATUS_OK;
}

static Status run_put(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(write_free) Write write = {0};
    SCOPED(buffer_free) Buffer text = {0};
    SCOPED(buffer_free) Buffer packed = {0};

    TRY(start_write(console, arguments, &write, error));
    if (console->shell == NULL && strcmp(arguments->operands[1], "-") == 0) {
        TRY(read_standard_input(&text, error));
    } else {
        buffer_append(&text, bytes_of_string(arguments->operands[1]));
    }
    TRY(flags_value(arguments, buffer_bytes(&text), &packed, error));

    TideValue value = value_in(&packed);
    TideStatus status =
        console->transaction == NULL
            ? tide_put(console->client, write.key, value, &write.options, &write.commit)
            : tide_transaction_put_leased(console->transaction, write.key, value,
                                          write.options.lease);
    return finish_write(console, &write, status, error);
}

const Command PUT_COMMAND = {
    .name = "put",
    .operands = "KEY VALUE",
    .summary = "Store a string, or with --json a document",
    .details =
        "A VALUE of \"-\" is read from standard input. One that is not UTF-8 is stored as bytes.",
    .example = "put users/ada --json '{\"age\": 36}' --if-absent",
    .flags = {&JSON_FLAG, &LEASE, CONDITION_FLAGS},
    .places = PLACE_ANY,
    .run = run_put,
};

static Status delete_range(Console *console, const Arguments *arguments, Write *write, Error *error)
{
    TideRange range;

    TRY(flags_range(arguments, &range, error));
    if (write->options.condition.kind != TIDE_ALWAYS) {
        return FAIL(error, STATUS_USAGE, "a condition needs a KEY, not a range");
    }
    /* An unset variable, as in --prefix "$P", must not delete more than was meant. */
    for (size_t i = 0; i < arguments->flag_count; i++) {
        const GivenFlag *given = &arguments->flags[i];

        if (given->flag->kind == FLAG_TEXT && given->text[0] == '\0') {
            return FAIL_USAGE(error, "--all deletes every key", "%s is empty", given->flag->name);
        }
    }
    TideStatus status =
        console->transaction == NULL
            ? tide_delete_range(console->client, range, &write->options, &write->commit)
            : tide_transaction_delete_range(console->transaction, range);
    return finish_write(console, write, status, error);
}

static Status run_delete(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(write_free) Write write = {0};
    bool ranged = arguments_have(arguments, &PREFIX_FLAG) ||
                  arguments_have(arguments, &FROM_FLAG) || arguments_have(arguments, &TO_FLAG);

    if (arguments->operand_count + ranged + arguments_have(arguments, &ALL) != 1) {
        return FAIL(error, STATUS_USAGE, "delete takes exactly one of a KEY, a range and --all");
    }
    TRY(start_write(console, arguments, &write, error));
    if (arguments->operand_count == 0) {
        return delete_range(console, arguments, &write, error);
    }
    TideStatus status = console->transaction == NULL
                            ? tide_delete(console->client, write.key, &write.options, &write.commit)
                            : tide_transaction_delete(console->transaction, write.key);
    return finish_write(console, &write, status, error);
}

const Command DELETE_COMMAND = {
    .name = "delete",
    .operands = "[KEY]",
    .summary = "Delete a key, or a range of keys in one commit",
    .details = "Deleting an absent key succeeds, unless --if-exists is given.",
    .example = "delete --prefix users/",
    .flags = {RANGE_FLAGS, &ALL, CONDITION_FLAGS, &JSON_FLAG},
    .places = PLACE_ANY,
    .run = run_delete,
};

static Status run_add(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(write_free) Write write = {0};
    SCOPED(buffer_free) Buffer packed = {0};
    SCOPED(map_free) Map result = {0};
    const char *field = arguments_text(arguments, &FIELD);
    TideValue sum;
    double number;

    TRY(start_write(console, arguments, &write, error));
    if (word_as_json(bytes_of_string(arguments->operands[1]), &packed, error) != STATUS_OK ||
        !tide_as_double(value_in(&packed), &number)) {
        return FAIL(error, STATUS_USAGE, "add takes a number, such as 1, -20 or 0.5");
    }
    TideValue by = value_in(&packed);
    if (console->transaction != NULL) {
        return finish_write(console, &write,
                            tide_transaction_add(console->transaction, write.key, field, by),
                            error);
    }
    TRY(console_check(
        console,
        tide_add(console->client, write.key, field, by, &write.options, &sum, &write.commit),
        error));
    map_add_number(&result, "commit", write.commit);
    buffer_append(map_field(&result, "sum"), value_encoding(&sum));
    output_fields(console, map_value(&result));
    return STATUS_OK;
}

const Command ADD_COMMAND = {
    .name = "add",
    .operands = "KEY NUMBER",
    .summary = "Add to a number, which starts from 0",
    .example = "add accounts/ada -20 --field balance",
    .flags = {&FIELD, CONDITION_FLAGS, &JSON_FLAG},
    .places = PLACE_ANY,
    .run = run_add,
};

static void pack_paths(const char *paths, Buffer *out)
{
    size_t opened = pack_array_open(out);
    size_t count = 0;

    do {
        size_t size = strcspn(paths, ",");

        pack_key(out, bytes_of(paths, size));
        paths += size;
        count++;
    } while (*paths++ == ',');
    pack_close(out, opened, count);
}

static Status run_patch(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(write_free) Write write = {0};
    SCOPED(buffer_free) Buffer set = {0};
    SCOPED(buffer_free) Buffer unset = {0};

    TRY(start_write(console, arguments, &write, error));
    if (arguments->operand_count > 1) {
        TRY(word_as_json(bytes_of_string(arguments->operands[1]), &set, error));
    }
    if (arguments_have(arguments, &UNSET)) {
        pack_paths(arguments_text(arguments, &UNSET), &unset);
    } else if (set.size == 0) {
        return FAIL(error, STATUS_USAGE, "patch needs FIELDS or --unset");
    }
    TideStatus status = console->transaction == NULL
                            ? tide_patch(console->client, write.key, value_in(&set),
                                         value_in(&unset), &write.options, &write.commit)
                            : tide_transaction_patch(console->transaction, write.key,
                                                     value_in(&set), value_in(&unset));
    return finish_write(console, &write, status, error);
}

const Command PATCH_COMMAND = {
    .name = "patch",
    .operands = "KEY [FIELDS]",
    .summary = "Set or remove fields of a document",
    .details = "FIELDS is a JSON object from paths to their new values.",
    .example = "patch users/ada '{\"address.city\": \"London\"}' --unset age",
    .flags = {&UNSET, CONDITION_FLAGS, &JSON_FLAG},
    .places = PLACE_ANY,
    .run = run_patch,
};
