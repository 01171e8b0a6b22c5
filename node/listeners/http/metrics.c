#include "node/listeners/http/metrics.h"

#include "node/listeners/http/reply.h"
#include "wal/base/lookup.h"

#include <inttypes.h>

#define MILLIS_PER_SECOND 1e3
#define MICROS_PER_SECOND 1e6

typedef enum Kind {
    KIND_GAUGE,
    KIND_SECONDS, /* a gauge whose field is in milliseconds */
    KIND_COUNTER,
    KIND_HISTOGRAM,
} Kind;

typedef struct Metric {
    const char *name;
    Kind kind;
    const char *field; /* of the reply, or else of its `stats` */
    const char *help;
} Metric;

static const Metric METRICS[] = {
    {"uptime_seconds", KIND_SECONDS, "uptime_ms", "Time since this node started"},
    {"log_lines_dropped_total", KIND_COUNTER, "log_lines_dropped",
     "Lines of the log that standard error did not take"},
    {"term", KIND_GAUGE, "term", "The Raft term"},
    {"elections_total", KIND_COUNTER, "elections", "Elections that this node has stood in"},
    {"leader_changes_total", KIND_COUNTER, "leader_changes", "New leaders that this node has seen"},
    {"rollbacks_total", KIND_COUNTER, "rollbacks",
     "Times that this node, as leader, found that a follower had lost acknowledged entries"},
    {"format", KIND_GAUGE, "format", "The cluster's format"},
    {"commit", KIND_GAUGE, "commit", "The newest commit id on this node"},
    {"commit_latency_seconds", KIND_HISTOGRAM, "commit_latency",
     "Time from a write's arrival to its answer"},
    {"sync_latency_seconds", KIND_HISTOGRAM, "sync_latency", "Time to write and sync a WAL batch"},
    {"read_latency_seconds", KIND_HISTOGRAM, "read_latency",
     "Time from a read's arrival to its answer"},
    {"keys", KIND_GAUGE, "keys", "Keys in memory"},
    {"versions", KIND_GAUGE, "versions", "Versions in memory"},
    {"leases", KIND_GAUGE, "leases", "Leases"},
    {"sessions", KIND_GAUGE, "sessions", "Sessions that are remembered for retries"},
    {"memory_bytes", KIND_GAUGE, "memory_bytes", "Memory that the data takes"},
    {"memory_quota_bytes", KIND_GAUGE, "max_memory", "The setting max_memory"},
    {"wal_bytes", KIND_GAUGE, "wal_bytes", "The size of the WAL"},
    {"checkpoint_bytes", KIND_GAUGE, "checkpoint_bytes", "The size of the newest checkpoint"},
    {"checkpoint_commit", KIND_GAUGE, "checkpoint_commit", "The newest checkpoint's commit id"},
    {"checkpoints_total", KIND_COUNTER, "checkpoints", "Checkpoints that this node has written"},
    {"checkpoints_installed_total", KIND_COUNTER, "checkpoints_installed",
     "Checkpoints that this node has received from a leader"},
    {"mvcc_reader_active", KIND_GAUGE, "readers", "Pins that readers hold on this node"},
    {"mvcc_reader_max_age_seconds", KIND_SECONDS, "reader_max_age_ms",
     "The age of the oldest reader's pin"},
    {"mvcc_write_conflicts_total", KIND_COUNTER, "write_conflicts",
     "Commits refused with conflict"},
    {"version_log_bytes", KIND_GAUGE, "version_log_bytes", "Memory that superseded versions take"},
    {"version_log_high_water_bytes", KIND_GAUGE, "log_high_water_bytes",
     "The setting vacuum.log_high_water_bytes"},
    {"vacuum_horizon_commit", KIND_GAUGE, "horizon", "The oldest view that can be opened"},
    {"vacuum_passes_total", KIND_COUNTER, "vacuum_passes", "Vacuum passes"},
    {"vacuum_versions_swept_total", KIND_COUNTER, "versions_swept", "Versions removed by vacuum"},
    {"vacuum_retention_shortened_total", KIND_COUNTER, "retention_shortened",
     "Times that the retention window was shortened to stay within the quota"},
    {"verify_comparisons_total", KIND_COUNTER, "comparisons",
     "Comparisons of digests that found a majority or a difference"},
    {"verify_disagreement", KIND_GAUGE, "disagreement",
     "1 if the latest comparison found digests that differ"},
    {"verify_digests_total", KIND_COUNTER, "digests", "Views hashed for comparisons"},
    {"verify_scrubs_total", KIND_COUNTER, "scrubs", "Whole readings of the stored files"},
};

static void write_heading(Buffer *out, const char *name, Kind kind, const char *help)
{
    static const char *const types[] = {[KIND_GAUGE] = "gauge",
                                        [KIND_SECONDS] = "gauge",
                                        [KIND_COUNTER] = "counter",
                                        [KIND_HISTOGRAM] = "histogram"};

    buffer_printf(out, "# HELP tidemark_%s %s.\n# TYPE tidemark_%s %s\n", name, help, name,
                  types[kind]);
}

static void write_histogram(Buffer *out, const char *name, Bytes histogram)
{
    Bytes bounds = reply_items(histogram, "bounds_us");
    Bytes counts = reply_items(histogram, "counts");
    uint64_t total = 0;
    uint64_t count;
    uint64_t bound_us;

    while (unpack_uint(&counts, &count)) {
        total += count;
        buffer_printf(out, "tidemark_%s_bucket{le=\"", name);
        if (unpack_uint(&bounds, &bound_us)) {
            buffer_printf(out, "%.10g", (double)bound_us / MICROS_PER_SECOND);
        } else {
            buffer_printf(out, "+Inf");
        }
        buffer_printf(out, "\"} %" PRIu64 "\n", total);
    }
    buffer_printf(out, "tidemark_%s_sum %.6f\ntidemark_%s_count %" PRIu64 "\n", name,
                  (double)lookup_number(histogram, "sum_us") / MICROS_PER_SECOND, name, total);
}

static void write_metric(Buffer *out, const Metric *metric, Bytes status)
{
    Bytes map =
        lookup_field(status, metric->field).size > 0 ? status : lookup_field(status, "stats");
    uint64_t number = lookup_number(map, metric->field);

    if (lookup_field(map, metric->field).size == 0) {
        return;
    }
    write_heading(out, metric->name, metric->kind, metric->help);
    if (metric->kind == KIND_HISTOGRAM) {
        write_histogram(out, metric->name, lookup_field(map, metric->field));
    } else if (metric->kind == KIND_SECONDS) {
        buffer_printf(out, "tidemark_%s %.3f\n", metric->name, (double)number / MILLIS_PER_SECOND);
    } else {
        buffer_printf(out, "tidemark_%s %" PRIu64 "\n", metric->name, number);
    }
}

/* No label holds a user's text, so none needs escaping. */
static void write_identity(Buffer *out, Bytes status)
{
    static const char *const roles[] = {"leader", "follower", "candidate", "learner"};
    Bytes cluster = lookup_bytes(status, "cluster");

    write_heading(out, "info", KIND_GAUGE, "Always 1; its labels say which node this is");
    buffer_printf(out, "tidemark_info{version=\"%s\",member=\"%" PRIu64 "\",cluster_id=\"",
                  TIDEMARK_VERSION, lookup_number(status, "id"));
    buffer_append(out, cluster);
    buffer_printf(out, "\"} 1\n");

    write_heading(out, "role", KIND_GAUGE, "1 for this node's role, 0 for the others");
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        buffer_printf(out, "tidemark_role{role=\"%s\"} %d\n", roles[i],
                      bytes_equal(lookup_bytes(status, "role"), bytes_of_string(roles[i])));
    }
    write_heading(out, "has_leader", KIND_GAUGE, "1 if this node knows a leader");
    buffer_printf(out, "tidemark_has_leader %d\n", lookup_number(status, "leader") != 0);
}

/* Only a leader hears from everyone. A follower that it has never heard from lags by everything. */
static void write_followers(Buffer *out, Bytes status)
{
    CommitId newest = lookup_number(status, "commit");
    bool leads = lookup_number(status, "leader") == lookup_number(status, "id");
    Bytes members = leads ? reply_items(status, "members") : (Bytes){0};
    Buffer reachable = {0};
    Bytes member;

    write_heading(out, "follower_lag_commits", KIND_GAUGE,
                  "On the leader: the commits that a follower has yet to publish");
    write_heading(&reachable, "follower_reachable", KIND_GAUGE,
                  "On the leader: 1 if a follower has been heard from lately");
    while (unpack_value(&members, &member)) {
        uint64_t id = lookup_number(member, "id");

        if (id != lookup_number(status, "id")) {
            buffer_printf(out,
                          "tidemark_follower_lag_commits{member=\"%" PRIu64 "\"} %" PRIu64 "\n", id,
                          newest - min_u64(newest, lookup_number(member, "commit")));
            buffer_printf(&reachable, "tidemark_follower_reachable{member=\"%" PRIu64 "\"} %d\n",
                          id, lookup_flag(member, "reachable"));
        }
    }
    buffer_append(out, buffer_bytes(&reachable));
    buffer_free(&reachable);
}

static void write_expiries(Buffer *out, Bytes status)
{
    Bytes files = reply_items(status, "certificates");
    Bytes file;

    write_heading(out, "certificate_expiry_timestamp_seconds", KIND_GAUGE,
                  "When the first certificate expires among those in use from a setting's file");
    while (unpack_value(&files, &file)) {
        buffer_printf(out, "tidemark_certificate_expiry_timestamp_seconds{setting=\"");
        buffer_append(out, lookup_bytes(file, "setting"));
        buffer_printf(out, "\"} %.0f\n",
                      (double)lookup_number(file, "expires_ms") / MILLIS_PER_SECOND);
    }
}

void metrics_write(Bytes status, Buffer *out)
{
    write_identity(out, status);
    write_followers(out, status);
    write_expiries(out, status);
    for (size_t i = 0; i < COUNT_OF(METRICS); i++) {
        write_metric(out, &METRICS[i], status);
    }
}
