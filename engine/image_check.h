/* Whether a state that was just loaded is one that records could have made. The loader has checked
 * each row alone; this checks rows against each other, at every retained view, since any of them
 * can be read and "restore --at" can make any of them the newest.
 *
 * What is derived is checked in both directions with one lookup. Each version of a key finds its
 * link and its entries, and counts the views in which they are live. All the links and entries
 * together must then be live in just that many views, or one of them belongs to no key. */
#pragma once

#include "engine/database.h"
#include "engine/spans.h"

#define INCONSISTENT(error, ...) \
    FAIL((error), STATUS_DAMAGED, "the image contradicts itself: " __VA_ARGS__)

/* STATUS_DAMAGED if it is not. No other thread knows the engine yet. `leased` says whether any
 * row had a lease; if none had, only indexes make it look at users' keys. */
MUST_USE Status image_check(const Database *database, bool leased, Error *error);

/* What the two files share. */

static inline Views image_views(const Database *database)
{
    return (Views){database->published.horizon, database->published.commit + 1};
}

MUST_USE Status image_check_indexes(const Database *database, Error *error);
