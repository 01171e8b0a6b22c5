#include "engine/walk.h"

#include "engine/state.h"

void walk_spend(View *view, const Version *version)
{
    size_t steps = 1 + (version == NULL ? 0 : version->value_size / KIB);

    view->steps_left -= min_u64(view->steps_left, steps);
}

bool walk_may_go_on(View *view)
{
    if (view->steps_left == 0 && view->patient) {
        reclaim_leave();
        reclaim_enter();
        view->steps_left = VIEW_STEPS;
    }
    return view->steps_left > 0;
}

/* The part of the walk's range that is not before `after`. */
static KeyRange range_from(const SpaceWalk *walk, Bytes after)
{
    KeyRange range = walk->range;

    if (after.size > 0 && !walk->reverse && bytes_compare(after, range.from) > 0) {
        range.from = after;
    }
    if (after.size > 0 && walk->reverse &&
        (range.to.size == 0 || bytes_compare(after, range.to) < 0)) {
        range.to = after;
    }
    return range;
}

static bool is_beyond(const SpaceWalk *walk, Bytes key)
{
    return walk->reverse ? bytes_compare(key, walk->range.from) < 0
                         : walk->range.to.size > 0 && bytes_compare(key, walk->range.to) >= 0;
}

/* Walks within one RCU section. If that is too long, `after` becomes the last key passed. */
static Walk walk_section(View *view, const SpaceWalk *walk, Bytes *after)
{
    const Tree *tree = view->engine->database.keyspace.trees[walk->space];
    KeyRange range = range_from(walk, *after);
    TreeCursor cursor;

    if (walk->reverse) {
        tree_seek_reverse(tree, range.to, &cursor);
    } else {
        tree_seek(tree, range.from, &cursor);
    }
    const TreeKey *key = tree_next(&cursor);
    if (key != NULL && bytes_equal(tree_key_bytes(key), *after)) {
        key = tree_next(&cursor);
    }
    for (; key != NULL && !is_beyond(walk, tree_key_bytes(key)); key = tree_next(&cursor)) {
        if (view->steps_left == 0) {
            return WALK_TOO_LONG;
        }
        const Version *version = chain_at(key, view->commit);
        *after = tree_key_bytes(key);
        walk_spend(view, version);
        if (version_is_live(version) && !walk->visit(walk->context, *after, version)) {
            return WALK_STOPPED;
        }
    }
    return WALK_ENDED;
}

Walk walk_space(View *view, const SpaceWalk *walk)
{
    Buffer passed = {0};
    Bytes after = walk->after;
    Walk result = walk_section(view, walk, &after);

    while (result == WALK_TOO_LONG && view->patient &&
           (view->halted == NULL || !atomic_load(view->halted))) {
        passed.size = 0;
        buffer_append(&passed, after);
        after = buffer_bytes(&passed);
        walk_may_go_on(view);
        result = walk_section(view, walk, &after);
    }
    buffer_free(&passed);
    return result;
}
