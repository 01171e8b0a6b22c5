#include "node/listeners/etcd/methods/source.h"

/* Lays the txn's puts between the keys of a scan. */
typedef struct Merge {
    const Source *source;
    View whole; /* the view as it is outside the scan */
    size_t next_put;
    const WalkOptions *options;
} Merge;

static const Bytes *puts_of(const Source *source)
{
    return (const Bytes *)(const void *)source->puts.data;
}

static size_t put_count(const Source *source)
{
    return source->puts.size / sizeof(Bytes);
}

/* The place of the first put at or above the key. */
static size_t seek_put(const Source *source, Bytes key)
{
    size_t low = 0;

    for (size_t high = put_count(source); low < high;) {
        size_t middle = low + (high - low) / 2;

        if (bytes_compare(puts_of(source)[middle], key) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

void source_free(Source *source)
{
    buffer_free(&source->puts);
    buffer_free(&source->deletes);
}

void source_note_put(Source *source, Bytes key)
{
    size_t offset = seek_put(source, key) * sizeof key;
    size_t after = source->puts.size - offset;

    buffer_extend(&source->puts, sizeof key);
    memmove(source->puts.data + offset + sizeof key, source->puts.data + offset, after);
    memcpy(source->puts.data + offset, &key, sizeof key);
}

void source_note_delete(Source *source, Selection keys)
{
    buffer_append(&source->deletes, bytes_of(&keys, sizeof keys));
}

static bool was_put(const Source *source, Bytes key)
{
    size_t place = seek_put(source, key);

    return place < put_count(source) && bytes_equal(puts_of(source)[place], key);
}

static bool was_deleted(const Source *source, Bytes key)
{
    const Selection *deletes = (const Selection *)(const void *)source->deletes.data;

    for (size_t i = 0; i < source->deletes.size / sizeof *deletes; i++) {
        if (deletes[i].is_range ? key_range_contains((KeyRange){deletes[i].key, deletes[i].to}, key)
                                : bytes_equal(deletes[i].key, key)) {
            return true;
        }
    }
    return false;
}

bool source_get(const Source *source, Bytes key, Entry *entry)
{
    return !was_deleted(source, key) &&
           view_get_at(source->view, source->commit + was_put(source, key), key, entry);
}

/* An empty bound is none. */
static bool visit_puts_below(Merge *merge, Bytes bound)
{
    const Source *source = merge->source;
    Entry entry;

    for (; merge->next_put < put_count(source); merge->next_put++) {
        Bytes key = puts_of(source)[merge->next_put];

        if (bound.size > 0 && bytes_compare(key, bound) >= 0) {
            break;
        }
        bool found = view_get_at(&merge->whole, source->commit + 1, key, &entry);
        ASSERT(found);
        if (!merge->options->visit(merge->options->context, &entry, key)) {
            return false;
        }
    }
    return true;
}

static bool visit_merged(void *context, const Entry *entry, Bytes position)
{
    Merge *merge = context;

    if (!visit_puts_below(merge, entry->key)) {
        return false;
    }
    return was_put(merge->source, entry->key) || was_deleted(merge->source, entry->key) ||
           merge->options->visit(merge->options->context, entry, position);
}

static Walk scan_merged(const Source *source, KeyRange range, const WalkOptions *options)
{
    Merge merge = {source, *source->view, seek_put(source, range.from), options};
    Walk walk = view_scan_at(source->view, source->commit, range,
                             &(WalkOptions){.visit = visit_merged, .context = &merge});

    ASSERT(!options->reverse);
    return walk == WALK_ENDED && !visit_puts_below(&merge, range.to) ? WALK_STOPPED : walk;
}

Walk source_scan(const Source *source, Selection keys, const WalkOptions *options)
{
    KeyRange range = {keys.key, keys.to};
    Entry entry;

    if (!keys.is_range) {
        return source_get(source, keys.key, &entry) &&
                       !options->visit(options->context, &entry, keys.key)
                   ? WALK_STOPPED
                   : WALK_ENDED;
    }
    return source_has_writes(source) ? scan_merged(source, range, options)
                                     : view_scan_at(source->view, source->commit, range, options);
}
