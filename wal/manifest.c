#include "wal/manifest.h"

#include "wal/envelope.h"

#define MANIFEST_MAGIC "TIDE-MAN"
#define FIELD_COUNT 12
#define SEGMENT_COUNT_MAX (UINT64_C(1) << 24)

typedef struct Layout {
    uint64_t *members[FIELD_COUNT];
} Layout;

static Layout layout_of(Manifest *manifest)
{
    return (Layout){{
        &manifest->incarnation,
        &manifest->first_segment,
        &manifest->last_segment,
        &manifest->start.checksum,
        &manifest->start.distance,
        &manifest->start.next_index,
        &manifest->start.commit,
        &manifest->checkpoint.number,
        &manifest->checkpoint.size,
        &manifest->checkpoint.position.index,
        &manifest->checkpoint.position.term,
        &manifest->replay_distance,
    }};
}

Status manifest_load(Disk *disk, Incarnation incarnation, Manifest *manifest, Error *error)
{
    Layout layout = layout_of(manifest);
    uint64_t fields[FIELD_COUNT];

    TRY(envelope_load(disk, MANIFEST_PATH, &(Envelope){MANIFEST_MAGIC, fields, FIELD_COUNT}, NULL,
                      error));
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        *layout.members[i] = fields[i];
    }
    if (manifest->incarnation != incarnation) {
        return FAIL(error, STATUS_DAMAGED, MANIFEST_PATH " belongs to another data directory");
    }
    if (manifest->first_segment == 0 || manifest->first_segment > manifest->last_segment ||
        manifest->last_segment - manifest->first_segment >= SEGMENT_COUNT_MAX) {
        return FAIL(error, STATUS_DAMAGED, MANIFEST_PATH " names an impossible range of segments");
    }
    return STATUS_OK;
}

Status manifest_save(Disk *disk, Manifest manifest, Error *error)
{
    Layout layout = layout_of(&manifest);
    uint64_t fields[FIELD_COUNT];

    for (size_t i = 0; i < FIELD_COUNT; i++) {
        fields[i] = *layout.members[i];
    }
    return envelope_replace(disk, MANIFEST_PATH, &(Envelope){MANIFEST_MAGIC, fields, FIELD_COUNT},
                            error);
}
