#include "engine/compare.h"

static bool relation_holds(Relation relation, int order)
{
    switch (relation) {
    case RELATION_EQUAL:
        return order == 0;
    case RELATION_GREATER:
        return order > 0;
    case RELATION_LESS:
        return order < 0;
    default:
        return order != 0;
    }
}

/* Signed, as etcd has them: the upper half of the lease ids is below zero. */
static int64_t number_of(const Entry *entry, CompareTarget target)
{
    switch (target) {
    case COMPARE_VERSION:
        return (int64_t)entry->version;
    case COMPARE_CREATED:
        return (int64_t)entry->created;
    case COMPARE_COMMIT:
        return (int64_t)entry->commit;
    default:
        return (int64_t)entry->lease;
    }
}

static bool holds_for(const Comparing *comparing, const Entry *entry)
{
    const Compare *compare = comparing->compare;

    if (compare->target == COMPARE_VALUE) {
        /* Converting all of a large document would hold up the writer for seconds. */
        Bytes value = comparing->plain(entry->value, compare->value.size + 1, comparing->scratch);

        return relation_holds(compare->relation, bytes_compare(value, compare->value));
    }
    int64_t number = number_of(entry, compare->target);
    return relation_holds(compare->relation,
                          (number > compare->number) - (number < compare->number));
}

bool comparing_take(Comparing *comparing, const Version *version)
{
    if (version_is_live(version) && !comparing->failed) {
        Entry entry = version_entry(version, (Bytes){0});

        comparing->met_key = true;
        comparing->failed = !holds_for(comparing, &entry);
    }
    return !comparing->failed;
}

bool comparing_holds(const Comparing *comparing)
{
    if (comparing->met_key) {
        return !comparing->failed;
    }
    return comparing->compare->target != COMPARE_VALUE && holds_for(comparing, &(Entry){0});
}
