/* Records, images and backups. Whatever an engine accepts, it can sweep, write as an image and load
 * again. What it has loaded, it can also read and write in every way.
 */
#include "engine/image.h"
#include "engine/tests/exercise.h"
#include "engine/view.h"
#include "jepsen/fuzz/target.h"
#include "ops/rescue/backup_file.h"
#include "wal/tests/memory_disk.h"

static Engine *create_engine(void)
{
    return engine_create(&(EngineOptions){.single_threaded = true, .memory_bytes_max = GIB});
}

static Status load_block(void *engine, Bytes block, Error *error)
{
    return image_load_block(engine, block, error);
}

/* A follower takes the leader's word for a record, so the image may be one that a loader refuses.
 */
static void check_copy(Engine *engine)
{
    Engine *copy = create_engine();
    Image *image = image_take(engine);
    size_t budget = SIZE_MAX;
    Error error;

    Status written = image_write(image, load_block, copy, &error);
    ASSERT(written == STATUS_OK);
    bool loaded = image_load_end(copy, &error) == STATUS_OK;
    ASSERT(loaded || strstr(error.message, "contradicts itself") != NULL);
    image_release(image);
    engine_sweep(engine, &budget);
    for (CommitId commit = engine_horizon(engine); loaded && commit <= engine_published(engine);
         commit++) {
        uint8_t original[DIGEST_BYTES];
        uint8_t copied[DIGEST_BYTES];

        exercise_digest(engine, commit, original);
        exercise_digest(copy, commit, copied);
        ASSERT(memcmp(original, copied, DIGEST_BYTES) == 0);
    }
    engine_destroy(copy);
}

static Status stage(Engine *engine, Bytes record, Error *error)
{
    TRY(engine_begin_record(engine, record, error));
    for (bool finished = false; !finished;) {
        size_t budget = 3;

        TRY(engine_work(engine, &budget, &finished, error));
        budget = 1;
        engine_sweep(engine, &budget);
    }
    return STATUS_OK;
}

/* Each piece is a record. */
void fuzz_records(Bytes input)
{
    Engine *engine = create_engine();
    Buffer record = {0};
    Buffer text = {0};
    Error error;

    for (LogIndex index = 1; target_next_piece(&input, &record); index++) {
        Status described = record_describe(buffer_bytes(&record), &text, &error);

        if (stage(engine, buffer_bytes(&record), &error) == STATUS_OK) {
            ASSERT(described == STATUS_OK);
            engine_seal(engine, index);
            engine_publish(engine, index);
        } else {
            engine_discard(engine, index);
        }
    }
    check_copy(engine);
    buffer_free(&text);
    engine_destroy(engine);
}

/* Each piece is a block. */
void fuzz_images(Bytes input)
{
    Engine *engine = create_engine();
    Status status = STATUS_OK;
    Buffer block = {0};
    Error error;

    while (status == STATUS_OK && target_next_piece(&input, &block)) {
        status = image_load_block(engine, buffer_bytes(&block), &error);
    }
    if (status == STATUS_OK && image_load_end(engine, &error) == STATUS_OK) {
        exercise_engine(engine);
    }
    buffer_free(&block);
    engine_destroy(engine);
}

void fuzz_backups(Bytes input)
{
    MemoryDisk *memory = memory_disk_create(1);
    Disk *disk = memory_disk_interface(memory);
    Engine *engine = create_engine();
    Span span = {0};
    Error error;

    checksums_are_blind = true;
    memory_disk_put(memory, "backup", input);
    Status checked = backup_file_check(disk, "backup", &span, &error);
    if (backup_file_load(disk, "backup", engine, &(bool){false}, &error) == STATUS_OK) {
        ASSERT(checked == STATUS_OK && span.horizon == engine_horizon(engine) &&
               span.commit == engine_published(engine));
        exercise_engine(engine);
    }
    engine_destroy(engine);
    memory_disk_free(memory);
    checksums_are_blind = false;
}
