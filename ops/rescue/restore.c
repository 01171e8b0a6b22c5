/* tidemark restore and force-new-cluster: a new cluster, from a saved file or from a survivor. */
#include "engine/view.h"
#include "node/api/service.h"
#include "node/settings/value.h"
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/rescue/data_flag.h"
#include "ops/rescue/founder.h"
#include "ops/rescue/saved_file.h"
#include "ops/rescue/survivor.h"
#include "wal/store.h"

#include <inttypes.h>

static const Flag AT = {"--at", FLAG_NUMBER, "N", "Leave out the commits after this one"};
static const Flag ID = {"--id", FLAG_NUMBER, "N", "This node's id; 1 by default", 1, UINT32_MAX};
static const Flag CLUSTER = {"--cluster", FLAG_TEXT, "ID=URL,...",
                             "The new cluster's members, as \"serve\" takes them"};
static const Flag SKIP_HASH_CHECK = {"--skip-hash-check", FLAG_SWITCH, NULL,
                                     "Take etcd's member/snap/db, which has no hash"};
static const Flag FROM = {"--from", FLAG_TEXT, "OLD",
                          "Read this directory, and fill an empty --data"};
static const Flag ACCEPT = {"--accept-data-loss", FLAG_SWITCH, NULL,
                            "Do it; without this, only say what would be lost"};

/* What a command holds, however it ends. */
typedef struct Rescue {
    Engine *engine;
    Disk *source;
    Disk *target;
    const char *data;
} Rescue;

static Status rescue_open(const Arguments *arguments, Rescue *rescue, Error *error)
{
    rescue->engine = engine_create(&(EngineOptions){true, SIZE_MAX});
    return data_flag_read(arguments, &rescue->data, error);
}

static void rescue_close(Rescue *rescue)
{
    engine_destroy(rescue->engine);
    disk_close(rescue->source);
    disk_close(rescue->target);
}

/* Leaves `members` alone if --cluster is not given. */
static Status read_members(const Arguments *arguments, MemberId id, Membership *members,
                           Error *error)
{
    Configuration configuration = {0};

    if (arguments_have(arguments, &CLUSTER)) {
        TRY(setting_assign(setting_find(bytes_of_string(CLUSTER.name), SOURCE_FLAG), SOURCE_FLAG,
                           arguments_text(arguments, &CLUSTER), &configuration, error));
        *members = configuration.replica.cluster;
        for (size_t i = 0; i < members->count; i++) {
            members->members[i].voter = true;
        }
    }
    if (membership_find_id(members, id) == NULL) {
        return FAIL_USAGE(error, "list every member in --cluster, this node too",
                          "the members do not include this node, whose id is %u", id);
    }
    return STATUS_OK;
}

/* `saved` is NULL for a survivor's data. */
static Status found_cluster(const Console *console, Rescue *rescue, const Founder *founder,
                            CommitId commit, const SavedFile *saved, Error *error)
{
    SCOPED(map_free) Map result = {0};

    TRY(disk_open_directory(rescue->data, &rescue->target, error));
    Image *image = image_take_at(rescue->engine, commit);
    Status status = founder_write(founder, image, rescue->target, error);

    image_release(image);
    TRY(status);
    map_add_string(&result, "cluster", cluster_name(founder->cluster).text);
    map_add_number(&result, "commit", commit);
    map_add_number(&result, "horizon", engine_horizon(rescue->engine));
    if (saved != NULL && saved->kind == SAVED_ETCD_SNAPSHOT) {
        saved_file_describe(saved, rescue->engine, &result);
    }
    output_fields(console, map_value(&result));
    TRY(output_flush(error));
    if (founder->members.count == 1) {
        output_remark("next", "start node %u on %s, with no --cluster", founder->id, rescue->data);
    } else {
        output_remark("next",
                      "start node %u on %s and the others on empty directories, each with its "
                      "usual flags",
                      founder->id, rescue->data);
    }
    return STATUS_OK;
}

/* etcd's users restore on every member. Here each would found a cluster, and take writes alone. */
static Status check_is_first(MemberId id, const Membership *members, Error *error)
{
    MemberId first = id;

    for (size_t i = 0; i < members->count; i++) {
        first = (MemberId)min_u64(first, members->members[i].id);
    }
    if (first == id) {
        return STATUS_OK;
    }
    error_format(
        error, STATUS_USAGE,
        "a file from etcdctl is restored only on the member with the lowest id, and not on "
        "each as with etcd");
    error_format_hint(error,
                      "restore it on node %u, and start node %u on an empty directory: it copies "
                      "the data",
                      first, id);
    return STATUS_USAGE;
}

static Status run_restore(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(rescue_close) Rescue rescue = {0};
    MemberId id = (MemberId)arguments_number(arguments, &ID, 1);
    Membership members = {1, {{.id = id, .address = PEER_DEFAULT}}};
    SavedFile saved = {arguments->operands[0], .has_at = arguments_have(arguments, &AT),
                       .at = arguments_number(arguments, &AT, 0),
                       .hash_optional = arguments_have(arguments, &SKIP_HASH_CHECK)};

    TRY(rescue_open(arguments, &rescue, error));
    TRY(read_members(arguments, id, &members, error));
    TRY(saved_file_load(&saved, rescue.engine, error));
    TRY(saved.kind == SAVED_BACKUP ? STATUS_OK : check_is_first(id, &members, error));

    Founder founder = founder_plan(id, &members);
    return found_cluster(console, &rescue, &founder, saved.at, &saved, error);
}

const Command RESTORE_COMMAND = {
    .name = "restore",
    .operands = "FILE",
    .summary = "Start a new cluster from a backup or etcd's snapshot",
    .details =
        "The directory must be empty or new. The cluster gets a new id. The other members\n"
        "of --cluster start empty, copy the data from this node, and then get their votes.\n"
        "FILE may be what \"etcdctl snapshot save\" wrote, from Tidemark or from etcd 3.4 to\n"
        "3.7. Restore that on the member with the lowest id. Revisions become commit ids.",
    .example = "restore monday.backup --data restored --at 41",
    .flags = {&DATA_FLAG, &AT, &ID, &CLUSTER, &SKIP_HASH_CHECK},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_restore,
};

static Status read_survivor(const char *path, Rescue *rescue, Survivor *survivor, Error *error)
{
    TRY(disk_open_existing(path, &rescue->source, error));
    Status status = survivor_read(rescue->source, rescue->engine, survivor, error);

    if (status == STATUS_DAMAGED) {
        error_format_hint(error, "nothing was changed; use another survivor, or restore a backup");
    }
    TRY(status);
    if (engine_published(rescue->engine) == 0) {
        return FAIL_USAGE(error, "use another survivor, or restore a backup", "%s holds no commit",
                          path);
    }
    return STATUS_OK;
}

static void describe_loss(const Survivor *survivor, CommitId newest, Buffer *text)
{
    buffer_printf(text,
                  "node %u of cluster %s has the commits up to %" PRIu64
                  "; any later one is lost, even if it was acknowledged",
                  survivor->id, cluster_name(survivor->cluster).text, newest);
    if (newest > survivor->committed) {
        buffer_printf(text, "; those after %" PRIu64 " are kept, but may never have committed",
                      survivor->committed);
    }
}

static Status succeed_survivor(const Console *console, Rescue *rescue, const Survivor *survivor,
                               bool in_place, const char *loss, Error *error)
{
    Founder founder = founder_plan(survivor->id, &survivor->members);
    Path aside;

    if (in_place) {
        TRY(directory_set_aside(rescue->source, &aside, error));
        output_remark("note", "the old files are kept in %s/%s", rescue->data, aside.text);
    }
    output_remark("warning", "%s", loss);
    Status status =
        found_cluster(console, rescue, &founder, engine_published(rescue->engine), NULL, error);

    if (status != STATUS_OK && in_place) {
        error_format_hint(error, "put that right, and run this again with --from %s/%s",
                          rescue->data, aside.text);
    }
    return status;
}

static Status run_force_new_cluster(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(rescue_close) Rescue rescue = {0};
    SCOPED(buffer_free) Buffer loss = {0};
    const char *from = arguments_text(arguments, &FROM);
    Survivor survivor;

    TRY(rescue_open(arguments, &rescue, error));
    TRY(read_survivor(from != NULL ? from : rescue.data, &rescue, &survivor, error));
    TRY(read_members(arguments, survivor.id, &survivor.members, error));
    describe_loss(&survivor, engine_published(rescue.engine), &loss);
    if (!arguments_have(arguments, &ACCEPT)) {
        return FAIL_USAGE(error,
                          "nothing was changed; if a majority is gone for good, and no other "
                          "survivor has later commits, add --accept-data-loss",
                          "%s", (const char *)loss.data);
    }
    return succeed_survivor(console, &rescue, &survivor, from == NULL, (char *)loss.data, error);
}

const Command FORCE_NEW_CLUSTER_COMMAND = {
    .name = "force-new-cluster",
    .summary = "Give up a lost majority, and commits that only it had",
    .details = "DANGEROUS. Makes a new cluster, with a new id, from one stopped survivor. The old\n"
               "files are kept. The members stay the same unless --cluster is given; the others\n"
               "start empty, and copy the data from this node.",
    .example = "force-new-cluster --data n1",
    .flags = {&DATA_FLAG, &ACCEPT, &CLUSTER, &FROM},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_force_new_cluster,
};
