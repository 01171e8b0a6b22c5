#include "wal/tests/memory_disk.h"

#include "wal/base/memory.h"
#include "wal/tests/memory_file.h"
#include "wal/tests/memory_names.h"

#include <errno.h>

#define NEVER UINT64_MAX

typedef struct Inode {
    MemoryFile file;
    bool is_directory;
    bool in_use;
    size_t open_count;
} Inode;

struct MemoryDisk {
    Disk disk;
    uint64_t chance;
    Inode *inodes;
    size_t inode_count;
    Links visible;
    Links durable;
    Links unsynced;
    DiskCounts counts;
    uint64_t stop_at;      /* a count of operations */
    uint64_t fail_sync_at; /* a count of syncs */
    uint64_t capacity_bytes;
    bool stopped;
};

static MemoryDisk *memory_of(Disk *disk)
{
    return CONTAINER_OF(disk, MemoryDisk, disk);
}

static int new_inode(MemoryDisk *memory, bool is_directory)
{
    size_t slot = 0;

    while (slot < memory->inode_count && memory->inodes[slot].in_use) {
        slot++;
    }
    if (slot == memory->inode_count) {
        memory->inodes = memory_resize(memory->inodes, ++memory->inode_count, sizeof(Inode));
    }
    memory->inodes[slot] = (Inode){.is_directory = is_directory, .in_use = true};
    return (int)slot;
}

/* Frees the inodes that no name, change or open file leads to. */
static void collect_inodes(MemoryDisk *memory)
{
    const Links *tables[] = {&memory->visible, &memory->durable, &memory->unsynced};

    for (size_t i = 0; i < memory->inode_count; i++) {
        memory->inodes[i].in_use = memory->inodes[i].open_count > 0;
    }
    for (size_t table = 0; table < COUNT_OF(tables); table++) {
        for (size_t i = 0; i < tables[table]->count; i++) {
            if (tables[table]->items[i].inode != NO_INODE) {
                memory->inodes[tables[table]->items[i].inode].in_use = true;
            }
        }
    }
    for (size_t i = 0; i < memory->inode_count; i++) {
        if (!memory->inodes[i].in_use) {
            memory_file_free(&memory->inodes[i].file);
        }
    }
}

/* Counts an operation. False if the disk has stopped, or stops now. */
static bool begin_operation(MemoryDisk *memory)
{
    memory->stopped = memory->stopped || memory->counts.operations++ == memory->stop_at;
    return !memory->stopped;
}

static bool sync_fails(MemoryDisk *memory)
{
    return memory->counts.syncs++ == memory->fail_sync_at;
}

static int change_names(MemoryDisk *memory, Link change)
{
    if (!begin_operation(memory)) {
        return EIO;
    }
    links_apply(&memory->visible, change);
    links_add(&memory->unsynced, change);
    return 0;
}

static int create(MemoryDisk *memory, const char *path, bool is_directory)
{
    if (memory->stopped) {
        return EIO;
    }
    if (links_find(&memory->visible, path) != NO_INODE) {
        return EEXIST;
    }
    if (!links_have_directory_for(&memory->visible, name_of(path))) {
        return ENOENT;
    }
    return change_names(memory, (Link){name_of(path), new_inode(memory, is_directory)});
}

static int memory_lock(Disk *disk)
{
    return memory_of(disk)->stopped ? EIO : 0;
}

static void do_nothing(Disk *disk)
{
    (void)disk;
}

static DirectoryEntry entry_of(const MemoryDisk *memory, const Link *link)
{
    const Inode *inode = &memory->inodes[link->inode];

    return (DirectoryEntry){path_format("%s", link->name.text), inode->file.cache.size,
                            inode->is_directory};
}

static int memory_list(Disk *disk, const char *directory, Listing *listing)
{
    const MemoryDisk *memory = memory_of(disk);

    if (memory->stopped) {
        return EIO;
    }
    if (strcmp(directory, ".") != 0 && links_find(&memory->visible, directory) == NO_INODE) {
        return ENOENT;
    }
    for (size_t i = 0; i < memory->visible.count; i++) {
        const Link *link = &memory->visible.items[i];

        if (strcmp(directory_of(link->name).text, directory) == 0) {
            listing_add(listing, entry_of(memory, link));
        }
    }
    return 0;
}

static int memory_make_directory(Disk *disk, const char *path)
{
    return create(memory_of(disk), path, true);
}

static void make_names_durable(MemoryDisk *memory, const char *directory)
{
    size_t kept = 0;

    for (size_t i = 0; i < memory->unsynced.count; i++) {
        Link change = memory->unsynced.items[i];

        if (strcmp(directory_of(change.name).text, directory) == 0) {
            links_apply(&memory->durable, change);
        } else {
            memory->unsynced.items[kept++] = change;
        }
    }
    memory->unsynced.count = kept;
}

static int memory_rename(Disk *disk, const char *from, const char *to)
{
    MemoryDisk *memory = memory_of(disk);
    Link change = {name_of(to), links_find(&memory->visible, from), name_of(from)};

    if (memory->stopped || change.inode == NO_INODE) {
        return memory->stopped ? EIO : ENOENT;
    }
    /* Changes are kept by path, so none may be pending under one that is about to move. */
    make_names_durable(memory, from);
    if (strcmp(directory_of(change.name).text, directory_of(change.removed).text) != 0) {
        make_names_durable(memory, directory_of(change.removed).text);
    }
    return change_names(memory, change);
}

static int memory_remove(Disk *disk, const char *path)
{
    MemoryDisk *memory = memory_of(disk);

    if (links_find(&memory->visible, path) == NO_INODE && !memory->stopped) {
        return ENOENT;
    }
    return change_names(memory, (Link){name_of(path), NO_INODE});
}

static int memory_sync_directory(Disk *disk, const char *path)
{
    MemoryDisk *memory = memory_of(disk);

    if (!begin_operation(memory) || sync_fails(memory)) {
        return EIO;
    }
    make_names_durable(memory, path);
    collect_inodes(memory);
    return 0;
}

static int memory_open(File *file, FileMode mode)
{
    MemoryDisk *memory = memory_of(file->disk);
    int code = mode == FILE_CREATE ? create(memory, file->path.text, false) : 0;

    if (memory->stopped || (code != 0 && code != EEXIST)) {
        return memory->stopped ? EIO : code;
    }
    file->handle = links_find(&memory->visible, file->path.text);
    if (file->handle == NO_INODE) {
        return ENOENT;
    }
    memory->inodes[file->handle].open_count++;
    file->size = memory->inodes[file->handle].file.cache.size;
    return 0;
}

/* NULL if the disk has stopped. */
static MemoryFile *contents_of(const File *file)
{
    MemoryDisk *memory = memory_of(file->disk);

    return memory->stopped ? NULL : &memory->inodes[file->handle].file;
}

static int memory_read(File *file, uint64_t offset, size_t size, uint8_t *out)
{
    const MemoryFile *contents = contents_of(file);

    if (contents == NULL || offset + size > contents->cache.size) {
        return contents == NULL ? EIO : ENODATA;
    }
    if (size > 0) {
        memcpy(out, contents->cache.data + offset, size);
    }
    return 0;
}

static int memory_write(File *file, uint64_t offset, Bytes bytes)
{
    MemoryDisk *memory = memory_of(file->disk);
    MemoryFile *contents = contents_of(file);
    int code = 0;

    if (contents == NULL) {
        return EIO;
    }
    memory->counts.writes++;
    if (!begin_operation(memory)) {
        bytes.size = chance_next(&memory->chance) % (bytes.size + 1) / SECTOR_BYTES * SECTOR_BYTES;
        code = EIO;
    } else if (offset + bytes.size > contents->cache.size && memory->capacity_bytes != NEVER) {
        uint64_t used = min_u64(memory_disk_used_bytes(memory), memory->capacity_bytes);
        uint64_t end_max = contents->cache.size + memory->capacity_bytes - used;

        if (offset + bytes.size > end_max) {
            bytes.size = end_max - min_u64(offset, end_max);
            code = ENOSPC;
        }
    }
    memory_file_write(contents, offset, bytes);
    return code;
}

static int memory_sync(File *file)
{
    MemoryDisk *memory = memory_of(file->disk);
    MemoryFile *contents = contents_of(file);

    if (contents == NULL || !begin_operation(memory)) {
        return EIO;
    }
    if (sync_fails(memory)) {
        memory_file_sync_partly(contents, &memory->chance);
        return EIO;
    }
    memory_file_sync(contents);
    return 0;
}

static void memory_evict(File *file)
{
    MemoryFile *contents = contents_of(file);

    if (contents != NULL) {
        memory_file_evict(contents);
    }
}

static void memory_close(File *file)
{
    memory_of(file->disk)->inodes[file->handle].open_count--;
}

static const DiskDriver memory_driver = {
    .lock = memory_lock,
    .unlock = do_nothing,
    .list = memory_list,
    .make_directory = memory_make_directory,
    .rename = memory_rename,
    .remove = memory_remove,
    .sync_directory = memory_sync_directory,
    .open = memory_open,
    .read = memory_read,
    .write = memory_write,
    .sync = memory_sync,
    .evict = memory_evict,
    .close = memory_close,
    .release = do_nothing,
};

MemoryDisk *memory_disk_create(uint64_t seed)
{
    MemoryDisk *memory = NEW(MemoryDisk);

    memory->disk.driver = &memory_driver;
    memory->disk.name = "memory";
    memory->chance = seed;
    memory->stop_at = NEVER;
    memory->fail_sync_at = NEVER;
    memory->capacity_bytes = NEVER;
    return memory;
}

MemoryDisk *memory_disk_clone(const MemoryDisk *memory, uint64_t seed)
{
    MemoryDisk *clone = memory_disk_create(seed);

    clone->inode_count = memory->inode_count;
    clone->inodes = memory_zeroed(memory->inode_count + 1, sizeof(Inode));
    for (size_t i = 0; i < memory->inode_count; i++) {
        clone->inodes[i] = memory->inodes[i];
        clone->inodes[i].open_count = 0;
        clone->inodes[i].file = memory_file_copy(&memory->inodes[i].file);
    }
    clone->visible = links_copy(&memory->visible);
    clone->durable = links_copy(&memory->durable);
    clone->unsynced = links_copy(&memory->unsynced);
    clone->capacity_bytes = memory->capacity_bytes;
    return clone;
}

void memory_disk_free(MemoryDisk *memory)
{
    if (memory == NULL) {
        return;
    }
    for (size_t i = 0; i < memory->inode_count; i++) {
        memory_file_free(&memory->inodes[i].file);
    }
    free(memory->inodes);
    free(memory->visible.items);
    free(memory->durable.items);
    free(memory->unsynced.items);
    free(memory);
}

Disk *memory_disk_interface(MemoryDisk *memory)
{
    return &memory->disk;
}

DiskCounts memory_disk_counts(const MemoryDisk *memory)
{
    return memory->counts;
}

void memory_disk_stop(MemoryDisk *memory)
{
    memory->stopped = true;
}

void memory_disk_stop_after(MemoryDisk *memory, uint64_t operations)
{
    memory->stop_at = memory->counts.operations + operations;
}

bool memory_disk_is_stopped(const MemoryDisk *memory)
{
    return memory->stopped;
}

static void lose_power(MemoryDisk *memory)
{
    Lottery lottery = lottery_begin(&memory->chance);

    for (size_t i = 0; i < memory->unsynced.count; i++) {
        if (lottery_draw(lottery)) {
            links_apply(&memory->durable, memory->unsynced.items[i]);
        }
    }
    memory->unsynced.count = 0;
    memory->visible.count = 0;
    for (size_t i = 0; i < memory->durable.count; i++) {
        Link link = memory->durable.items[i];

        if (links_have_directory_for(&memory->durable, link.name)) {
            links_add(&memory->visible, link);
            memory_file_lose_power(&memory->inodes[link.inode].file, &memory->chance);
        }
    }
    free(memory->durable.items);
    memory->durable = links_copy(&memory->visible);
}

void memory_disk_restart(MemoryDisk *memory, Crash crash)
{
    for (size_t i = 0; i < memory->inode_count; i++) {
        ASSERT(memory->inodes[i].open_count == 0);
    }
    if (crash == CRASH_POWER) {
        lose_power(memory);
    }
    collect_inodes(memory);
    memory->stopped = false;
    memory->stop_at = NEVER;
    memory->fail_sync_at = NEVER;
    memory->disk.locked = false;
    memory->disk.sync_failed = false;
}

void memory_disk_fail_sync_after(MemoryDisk *memory, uint64_t syncs)
{
    memory->fail_sync_at = memory->counts.syncs + syncs;
}

void memory_disk_set_capacity(MemoryDisk *memory, uint64_t bytes)
{
    memory->capacity_bytes = bytes;
}

uint64_t memory_disk_used_bytes(const MemoryDisk *memory)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < memory->visible.count; i++) {
        bytes += memory->inodes[memory->visible.items[i].inode].file.cache.size;
    }
    return bytes;
}

Listing memory_disk_files(const MemoryDisk *memory)
{
    Listing listing = {0};

    for (size_t i = 0; i < memory->visible.count; i++) {
        DirectoryEntry entry = entry_of(memory, &memory->visible.items[i]);

        if (!entry.is_directory) {
            listing_add(&listing, entry);
        }
    }
    listing_sort(&listing);
    return listing;
}

static MemoryFile *file_named(const MemoryDisk *memory, const char *path)
{
    int inode = links_find(&memory->visible, path);

    ASSERT(inode != NO_INODE);
    return &memory->inodes[inode].file;
}

Bytes memory_disk_contents(const MemoryDisk *memory, const char *path)
{
    return buffer_bytes(&file_named(memory, path)->cache);
}

Bytes memory_disk_durable_contents(const MemoryDisk *memory, const char *path)
{
    int inode = links_find(&memory->durable, path);

    return inode == NO_INODE ? (Bytes){0} : buffer_bytes(&memory->inodes[inode].file.device);
}

void memory_disk_flip_bit(MemoryDisk *memory, const char *path, uint64_t bit)
{
    MemoryFile *file = file_named(memory, path);
    uint8_t mask = (uint8_t)(1U << (bit % 8));

    ASSERT(bit / 8 < file->cache.size);
    file->cache.data[bit / 8] ^= mask;
    if (bit / 8 < file->device.size) {
        file->device.data[bit / 8] ^= mask;
    }
}

static void change_from_outside(MemoryDisk *memory, Link change)
{
    links_apply(&memory->visible, change);
    links_apply(&memory->durable, change);
    /* Also as the newest unsynced change, so that a sync cannot undo it with an older one. */
    links_add(&memory->unsynced, change);
}

void memory_disk_put(MemoryDisk *memory, const char *path, Bytes contents)
{
    int inode = new_inode(memory, false);

    memory_file_write(&memory->inodes[inode].file, 0, contents);
    memory_file_sync(&memory->inodes[inode].file);
    change_from_outside(memory, (Link){name_of(path), inode});
}

void memory_disk_delete(MemoryDisk *memory, const char *path)
{
    change_from_outside(memory, (Link){name_of(path), NO_INODE});
}

void memory_disk_wipe(MemoryDisk *memory)
{
    memory->visible.count = 0;
    memory->durable.count = 0;
    memory->unsynced.count = 0;
    memory_disk_restart(memory, CRASH_PROCESS);
}
