/* Settings from flags, variables and files, and the page that lists them. */
#include "node/settings/advertise.h"
#include "node/settings/value.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>
#include <unistd.h>

#define WORDS(...) ((char *[]){__VA_ARGS__, NULL})
#define FLAGS(...) WORDS("serve", "--data", "d", __VA_ARGS__)
#define LITERAL(text) bytes_of(text, sizeof(text) - 1)

static char *no_variables[] = {NULL};
static char file[] = "/tmp/tidemark-settings-XXXXXX";
static Configuration configuration;
static const ReplicaSettings *const replica = &configuration.replica;
static Error error;

static Status read_settings(char **argv, char **variables)
{
    int argc = 0;

    while (argv[argc] != NULL) {
        argc++;
    }
    return configuration_read(argc, argv, variables, &configuration, &error);
}

static void assert_accepted(char **argv, char **variables)
{
    if (read_settings(argv, variables) != STATUS_OK) {
        fail_msg("%s", error.message);
    }
}

/* The message or its hint has these words. */
static void assert_refused(char **argv, char **variables, const char *words)
{
    assert_int_equal(read_settings(argv, variables), STATUS_USAGE);
    if (strstr(error.message, words) == NULL && strstr(error.hint, words) == NULL) {
        fail_msg("\"%s\" is not in: %s; %s", words, error.message, error.hint);
    }
}

static void save(Bytes text)
{
    FILE *out = fopen(file, "wb");

    assert_non_null(out);
    assert_int_equal(fwrite(text.data, 1, text.size, out), text.size);
    fclose(out);
}

static void defaults_make_a_lone_node_on_loopback(void **state)
{
    (void)state;
    assert_accepted(WORDS("serve", "--data=d"), no_variables);
    assert_int_equal(replica->id, 1);
    assert_string_equal(replica->data, "d");
    assert_string_equal(replica->client_address, "tcp://127.0.0.1:7400");
    assert_string_equal(replica->http_address, "");
    assert_string_equal(configuration.peer, "");
    assert_int_equal(replica->cluster.count, 1);
    assert_true(replica->cluster.members[0].voter);
    assert_string_equal(replica->cluster.members[0].address, "tcp://127.0.0.1:7401");
    assert_int_equal(replica->election_ms, 500);
    assert_int_equal(replica->segment_bytes, 16 * MIB);
    assert_int_equal(replica->vacuum.retention_window_ms, 24 * 3600 * 1000);
    assert_true(replica->vacuum.enabled);
    assert_in_range(replica->max_memory, MIB, sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2);
}

static void peer_address_comes_from_the_cluster(void **state)
{
    (void)state;
    assert_accepted(
        FLAGS("--insecure", "--id", "2", "--cluster", "3=tcp://c:3, 2=tcp://127.0.0.1:2"),
        no_variables);
    assert_string_equal(configuration.peer, "tcp://127.0.0.1:2");
    assert_int_equal(replica->cluster.count, 2);
    assert_int_equal(replica->cluster.members[1].id, 3);
}

static void flags_override_variables_which_override_the_file(void **state)
{
    (void)state;
    save(LITERAL("id = 7\nmax_connections = 7\n[vacuum]\ninterval = 7s\n"));
    assert_accepted(FLAGS("--id", "9", "--config", file),
                    WORDS("TIDEMARK_ID=8", "TIDEMARK_MAX_CONNECTIONS=8",
                          "TIDEMARK_VACUUM_INTERVAL=", "TIDEMARK_ENDPOINTS=x", "TIDEMARK_TOKEN=x",
                          "TIDEMARK_PORT=x", "TIDEMARK_CLUSTER_ID=x", "ID=x"));
    assert_int_equal(replica->id, 9);
    assert_int_equal(configuration.max_connections, 8);
    assert_int_equal(replica->vacuum.interval_ms, 7000);
}

static void values_take_units_and_switches_stand_alone(void **state)
{
    (void)state;
    assert_accepted(FLAGS("--max-memory", "1.5GiB", "--segment-bytes=2 mb", "--strict-retention",
                          "--vacuum-enabled", "off", "--vacuum-interval", "0.25s",
                          "--vacuum-retention-window", "0", "--log-format", "json"),
                    no_variables);
    assert_int_equal(replica->max_memory, 1536 * MIB);
    assert_int_equal(replica->segment_bytes, 2000000);
    assert_true(replica->strict_retention);
    assert_false(replica->vacuum.enabled);
    assert_int_equal(replica->vacuum.interval_ms, 250);
    assert_int_equal(replica->vacuum.retention_window_ms, 0);
    assert_int_equal(configuration.log_format, LOG_FORMAT_JSON);
}

static void bad_flags_are_refused_with_the_remedy(void **state)
{
    static char *const cases[][3] = {
        {"--vacum-interval", "1s", "did you mean --vacuum-interval?"},
        {"--retention-window", "1s", "did you mean --vacuum-retention-window?"},
        {"--max_memory", "1GiB", "did you mean --max-memory?"},
        {"--colour", "red", "--help"},
        {"--", NULL, "no setting"},
        {"stray", NULL, "not a flag"},
        {"--vacuum-interval", NULL, "needs a value"},
        {"--config", NULL, "needs a value"},
        {"--config", "/", "Is a directory"},
        {"--vacuum-interval", "5", "such as 30s"},
        {"--vacuum-interval", "-5s", "such as 30s"},
        {"--vacuum-interval", "0s", "least"},
        {"--vacuum-interval", "99999999999999999999d", "cannot be"},
        {"--max-memory", "8G", "GiB"},
        {"--max-connections", "1.5", "whole number"},
        {"--id", "0", "least"},
        {"--id", "4294967297", "2^32"},
        {"--insecure", "maybe", "true or false"},
        {"--log-level", "loud\x1b", "\"loud\\x1b\""},
        {"--client", "127.0.0.1:1", "tcp://HOST:PORT"},
        {"--http", "7402", "HOST:PORT"},
        {"--cluster", "1=tcp://a:1,1=tcp://b:1", "once"},
        {"--cluster", "1=tcp://a:1,2=tcp://a:1", "once"},
        {"--cluster", "2=tcp://a:1", "does not list this node"},
        {"--election-timeout", "60ms", "--heartbeat-interval"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_refused(FLAGS(cases[i][0], cases[i][1]), no_variables, cases[i][2]);
    }
    assert_refused(WORDS("serve"), no_variables, "--data");
    assert_refused(WORDS("serve"), WORDS("TIDEMARK_CLUSTR=x"), "did you mean TIDEMARK_CLUSTER?");
}

static void addresses_beyond_loopback_need_insecure(void **state)
{
    static char *const cases[][2] = {{"--client", "tcp://0.0.0.0:1"},
                                     {"--peer", "tcp://[::]:1"},
                                     {"--http", "0.0.0.0:1"},
                                     {"--etcd", "0.0.0.0:1"},
                                     {"--cluster", "1=tcp://node.example:1"},
                                     {"--cluster", "1=tcp://127.0.0.1:1,2=tcp://node.example:1"}};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_refused(FLAGS(cases[i][0], cases[i][1]), no_variables, "--insecure");
        assert_accepted(FLAGS("--insecure", cases[i][0], cases[i][1]), no_variables);
    }
}

static void an_advertised_address_must_be_one_to_dial(void **state)
{
    static char *const useless[] = {"tcp://0.0.0.0:1",  "tls+tcp://[::]:1",         "tcp://0:1",
                                    "tcp://[0:0::0]:1", "tcp://[::ffff:0.0.0.0]:1", "tcp://db:0"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(useless); i++) {
        assert_refused(FLAGS("--advertise-client", useless[i]), no_variables, "others can dial");
    }
    assert_refused(FLAGS("--http=127.0.0.1:1", "--advertise-http=0.0.0.0:1"), no_variables,
                   "--advertise-http 0.0.0.0:1");
    assert_refused(FLAGS("--advertise-http=db:1"), no_variables, "set --http too");
    assert_accepted(FLAGS("--advertise-client=tls+tcp://0.example:1"), no_variables);
    assert_accepted(FLAGS("--advertise-client=ipc://0:0"), no_variables);
}

static void a_wildcard_gives_way_to_a_host_that_others_can_use(void **state)
{
    static const char *const cases[][3] = {
        /* listener, peer, advertised */
        {"tcp://10.0.0.1:1", "tcp://db:2", "tcp://10.0.0.1:1"},
        {"tls+tcp://0.0.0.0:1", "tcp://db:2", "tls+tcp://db:1"},
        {"0.0.0.0:1", "tls+tcp://10.0.0.1:2", "10.0.0.1:1"},
        {"[::]:1", "tcp://[fd00::1]:2", "[fd00::1]:1"},
        {"0.0.0.0:1", "tcp://[fd00::1]:2", "machine:1"},
        {"0.0.0.0:1", "tcp://127.0.0.1:2", "machine:1"},
        {"0.0.0.0:1", "tcp://0.0.0.0:2", "machine:1"},
        {"0.0.0.0:1", "ipc://a:b", "machine:1"},
        {"[:", "://", "[:"},
        {"", "tcp://db:2", ""},
    };
    char longest[ADDRESS_BYTES_MAX];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Advertised advertised = advertise_address("", cases[i][0], cases[i][1], "machine");

        assert_string_equal(advertised.text, cases[i][2]);
    }
    (void)snprintf(longest, sizeof longest, "tcp://%0*d:2", ADDRESS_BYTES_MAX - 9, 9);
    Advertised advertised = advertise_address("", "tcp://0.0.0.0:7400", longest, "machine");
    assert_string_equal(advertised.text, "tcp://machine:7400");
}

static void assert_file_is_understood(Bytes text)
{
    save(text);
    assert_accepted(FLAGS("--config", file), no_variables);
    assert_int_equal(replica->id, 3);
    assert_int_equal(replica->vacuum.interval_ms, 120000);
}

static void files_are_read_however_they_were_saved(void **state)
{
    const char *plain = "id = 3\r\n[vacuum]\r\ninterval = 2m";
    Buffer text = {0};

    (void)state;
    assert_file_is_understood(LITERAL("\xef\xbb\xbfid = 3\r\n\r\n[vacuum]\r\ninterval = 2m\r\n"));
    assert_file_is_understood(LITERAL("# a\nid = \"3\" # b\n    vacuum.interval = '2m' ; c\n"));
    for (size_t low = 0; low < 2; low++) {
        buffer_append(&text, low == 0 ? LITERAL("\xff\xfe") : LITERAL("\xfe\xff"));
        for (const char *letter = plain; *letter != '\0'; letter++) {
            uint8_t unit[2] = {0};

            unit[low] = (uint8_t)*letter;
            buffer_append(&text, bytes_of(unit, sizeof unit));
        }
        assert_file_is_understood(buffer_bytes(&text));
        buffer_clear(&text);
    }
    buffer_printf(&text, "cluster = 1=tcp://127.0.0.1:1");
    for (int id = 2; id <= MEMBERS_MAX; id++) {
        buffer_printf(&text, ", %d=tcp://127.0.0.1:%d", id, id);
    }
    buffer_printf(&text, "\n%s", plain);
    assert_file_is_understood(buffer_bytes(&text));
    assert_int_equal(replica->cluster.count, MEMBERS_MAX);
    buffer_free(&text);
}

static void bad_files_are_refused_with_their_line(void **state)
{
    const struct {
        Bytes text;
        const char *words;
    } cases[] = {
        {LITERAL("\n[vacuum]\nintervall = 1s\n"), "did you mean vacuum.interval?"},
        {LITERAL("\nid = x\n"), "line 2: id cannot be \"x\""},
        {LITERAL("id = 1\nid = 2\n"), "line 2: id is set a second time"},
        {LITERAL("id = 1\nwords\nid = x\n"), "line 2: this is neither"},
        {LITERAL("i\0d\0"), "save it as UTF-8"},
        {LITERAL("data = caf\xe9\n"), "save it as UTF-8"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        save(cases[i].text);
        assert_refused(FLAGS("--config", file), no_variables, cases[i].words);
    }
}

static void page_lists_exactly_the_table(void **state)
{
    static char page[32 * KIB];
    FILE *in = fopen(SETTINGS_PAGE, "r");
    Buffer table = {0};

    (void)state;
    assert_non_null(in);
    assert_in_range(fread(page, 1, sizeof page, in), 1, sizeof page - 1);
    fclose(in);
    buffer_printf(&table, "| Setting | Value | Default | Meaning |\n|---|---|---|---|\n");
    for (const Setting *setting = SETTINGS; setting < SETTINGS + SETTINGS_COUNT; setting++) {
        buffer_printf(&table, "| `%s` | %s | %s | %s |\n", setting->name,
                      setting_placeholder(setting),
                      setting->initial != NULL ? setting->initial : "", setting->meaning);
    }
    buffer_printf(&table, "\n");
    bool listed = strstr(page, (char *)table.data) != NULL;
    if (!listed) {
        printf("%s should hold:\n%s", SETTINGS_PAGE, (char *)table.data);
    }
    buffer_free(&table);
    assert_true(listed);
}

static int create_file(void **state)
{
    (void)state;
    return close(mkstemp(file));
}

static int remove_file(void **state)
{
    (void)state;
    return unlink(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_make_a_lone_node_on_loopback),
        cmocka_unit_test(peer_address_comes_from_the_cluster),
        cmocka_unit_test(flags_override_variables_which_override_the_file),
        cmocka_unit_test(values_take_units_and_switches_stand_alone),
        cmocka_unit_test(bad_flags_are_refused_with_the_remedy),
        cmocka_unit_test(addresses_beyond_loopback_need_insecure),
        cmocka_unit_test(an_advertised_address_must_be_one_to_dial),
        cmocka_unit_test(a_wildcard_gives_way_to_a_host_that_others_can_use),
        cmocka_unit_test(files_are_read_however_they_were_saved),
        cmocka_unit_test(bad_files_are_refused_with_their_line),
        cmocka_unit_test(page_lists_exactly_the_table),
    };

    return cmocka_run_group_tests(tests, create_file, remove_file);
}
