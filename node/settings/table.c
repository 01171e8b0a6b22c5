#include "node/settings/table.h"

#include "node/settings/suggest.h"
#include "wal/base/text.h"

#include <ctype.h>

#define OWN(field) offsetof(Configuration, field)
#define REPLICA(field) offsetof(Configuration, replica.field)
#define VACUUM(field) offsetof(Configuration, replica.vacuum.field)

const Setting SETTINGS[] = {
    {"data", SETTING_PATH, OWN(data), NULL, "The data directory, made if it is missing. Required"},
    {"id", SETTING_MEMBER, REPLICA(id), "1", "This node's number in the cluster", 1},
    {"client", SETTING_URL, REPLICA(client_address), "tcp://127.0.0.1:7400",
     "Where to listen for clients"},
    {"peer", SETTING_URL, OWN(peer), NULL,
     "Where to listen for peers; by default this node's address in the cluster"},
    {"http", SETTING_HOST_PORT, REPLICA(http_address), NULL, "The node's HTTP address"},
    {"etcd", SETTING_HOST_PORT, REPLICA(etcd_address), NULL, "Where to serve etcd's v3 API"},
    {"cluster", SETTING_MEMBERS, REPLICA(cluster), NULL,
     "Every member's peer address, this node's too; by default it is alone"},
    {"insecure", SETTING_SWITCH, OWN(insecure), "false",
     "Allow addresses beyond loopback without TLS and tokens"},
    {"max_connections", SETTING_COUNT, OWN(max_connections), "10000", "Client connections at once",
     1},
    {"max_memory", SETTING_SIZE, REPLICA(max_memory), NULL,
     "The quota for data; by default 40% of the machine's or cgroup's memory", MIB},
    {"strict_retention", SETTING_SWITCH, REPLICA(strict_retention), "false",
     "Near the quota, refuse writes instead of shortening the retention window"},
    {"heartbeat_interval", SETTING_DURATION, REPLICA(heartbeat_ms), "50ms",
     "Time between a leader's heartbeats", 1},
    {"election_timeout", SETTING_DURATION, REPLICA(election_ms), "500ms",
     "An election starts after one to two of these without a leader", 1},
    {"disk_stall_timeout", SETTING_DURATION, REPLICA(disk_stall_ms), "3s",
     "A leader steps down when a sync takes this long", 1},
    {"segment_bytes", SETTING_SIZE, REPLICA(segment_bytes), "16MiB", "The size of a WAL segment",
     32 * KIB},
    {"checkpoint_wal_bytes", SETTING_SIZE, REPLICA(checkpoint_wal_bytes), "64MiB",
     "A checkpoint is due when the WAL since the last exceeds this and its size", 1},
    {"advertise.client", SETTING_URL, REPLICA(advertise.client), NULL,
     "The client address that others are told; by default it follows from client"},
    {"advertise.http", SETTING_HOST_PORT, REPLICA(advertise.http), NULL,
     "The HTTP address that others are told; by default it follows from http"},
    {"advertise.etcd", SETTING_HOST_PORT, REPLICA(advertise.etcd), NULL,
     "The address of etcd's API that others are told; by default it follows from etcd"},
    {"etcd.max_request_bytes", SETTING_SIZE, OWN(etcd.max_request_bytes), "1536KiB",
     "The largest write through etcd's API", KIB},
    {"etcd.max_txn_ops", SETTING_COUNT, OWN(etcd.max_txn_ops), "128",
     "Compares, or operations in a branch, of one txn through etcd's API", 1},
    {"etcd.progress_interval", SETTING_DURATION, OWN(etcd.progress_interval_ms), "10m",
     "Time between progress replies to a quiet watcher that has asked for them", 100},
    {"auth.tokens", SETTING_FILE, OWN(auth_tokens), NULL,
     "The tokens that clients need; SIGHUP reloads it"},
    {"tls.cert", SETTING_FILE, OWN(tls.cert), NULL,
     "The certificate that clients see. With it, the HTTP address speaks HTTPS"},
    {"tls.key", SETTING_FILE, OWN(tls.key), NULL, "The key of that certificate"},
    {"tls.client_ca", SETTING_FILE, OWN(tls.client_ca), NULL,
     "The CA of client certificates, which auth.tokens gives roles by their common names"},
    {"tls.peer_cert", SETTING_FILE, OWN(tls.peer_cert), NULL, "The certificate that peers see"},
    {"tls.peer_key", SETTING_FILE, OWN(tls.peer_key), NULL, "The key of that certificate"},
    {"tls.peer_ca", SETTING_FILE, OWN(tls.peer_ca), NULL,
     "The CA that signs the certificates of peers, and no others"},
    {"vacuum.enabled", SETTING_SWITCH, VACUUM(enabled), "true", "Run passes in the background"},
    {"vacuum.interval", SETTING_DURATION, VACUUM(interval_ms), "5s", "Time between passes", 1},
    {"vacuum.retention_window", SETTING_DURATION, VACUUM(retention_window_ms), "24h",
     "History that is kept with no reader"},
    {"vacuum.log_high_water_bytes", SETTING_SIZE, VACUUM(log_high_water_bytes), "512MiB",
     "Superseded versions that start a pass at once", 1},
    {"vacuum.max_versions_per_pass", SETTING_COUNT, VACUUM(max_versions_per_pass), "250000",
     "The work budget of a pass; a backlog starts the next one early", 1},
    {"vacuum.max_millis_per_pass", SETTING_COUNT, VACUUM(max_millis_per_pass), "50",
     "The time budget of a pass, spent in slices between commits", 1},
    {"vacuum.reader_timeout", SETTING_DURATION, VACUUM(reader_timeout_ms), "10m",
     "A pin that goes unused for this long lapses", 1},
    {"verify.interval", SETTING_DURATION, REPLICA(verify.interval_ms), "10m",
     "Time between comparisons of the nodes' digests; 0s for none"},
    {"verify.scrub_interval", SETTING_DURATION, REPLICA(verify.scrub_interval_ms), "6h",
     "Time between slow readings of the stored files; 0s for none"},
    {"upgrade.hold", SETTING_SWITCH, REPLICA(upgrade_hold), "false",
     "Keep the cluster's format as it is, so that a node can go back to an older release"},
    {"log.level", SETTING_LOG_LEVEL, OWN(log_level), "info",
     "The lowest level logged: debug, info, warning or error"},
    {"log.format", SETTING_LOG_FORMAT, OWN(log_format), "text",
     "Lines of text or json, on standard error"},
};

const size_t SETTINGS_COUNT = COUNT_OF(SETTINGS);

static const char *const PREFIXES[] = {
    [SOURCE_FILE] = "",
    [SOURCE_VARIABLE] = "TIDEMARK_",
    [SOURCE_FLAG] = "--",
};

Spelling setting_spell(const char *name, Source source)
{
    Spelling spelling;

    (void)snprintf(spelling.text, sizeof spelling.text, "%s%s", PREFIXES[source], name);
    for (char *letter = spelling.text; source != SOURCE_FILE && *letter != '\0'; letter++) {
        if (*letter == '.' || *letter == '_') {
            *letter = source == SOURCE_FLAG ? '-' : '_';
        } else if (source == SOURCE_VARIABLE) {
            *letter = (char)toupper(*letter);
        }
    }
    return spelling;
}

const Setting *setting_find(Bytes name, Source source)
{
    for (size_t i = 0; i < SETTINGS_COUNT; i++) {
        if (bytes_equal(name, bytes_of_string(setting_spell(SETTINGS[i].name, source).text))) {
            return &SETTINGS[i];
        }
    }
    return NULL;
}

const Setting *setting_guess(Bytes name, Source source)
{
    Suggestion suggestion = suggestion_for(bytes_after(name, strlen(PREFIXES[source])));

    for (size_t i = 0; i < SETTINGS_COUNT; i++) {
        suggestion_consider(&suggestion, SETTINGS[i].name);
    }
    return suggestion.best == NULL ? NULL
                                   : setting_find(bytes_of_string(suggestion.best), SOURCE_FILE);
}

/* For a name that lacks its section or its ending, such as "retention_window" or "heartbeat". */
static const Setting *guess_from_part(Bytes name, Source source)
{
    Bytes part = bytes_after(name, strlen(PREFIXES[source]));

    for (size_t i = 0; i < SETTINGS_COUNT && part.size > 3; i++) {
        Spelling whole = setting_spell(SETTINGS[i].name, source);

        if (memmem(whole.text, strlen(whole.text), part.data, part.size) != NULL) {
            return &SETTINGS[i];
        }
    }
    return NULL;
}

Status setting_reject(Bytes name, Source source, Error *error)
{
    const Setting *guess = setting_guess(name, source);

    guess = guess != NULL ? guess : guess_from_part(name, source);
    error_format(error, STATUS_USAGE, "there is no setting %s", text_quote(name).text);
    if (guess != NULL) {
        error_format_hint(error, "did you mean %s?", setting_spell(guess->name, source).text);
    } else {
        error_format_hint(error, "\"tidemark serve --help\" lists the settings");
    }
    return STATUS_USAGE;
}
