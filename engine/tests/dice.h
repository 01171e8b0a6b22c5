/* Random numbers that a seed replays. */
#pragma once

#include "wal/base/base.h"

#include <xxhash.h>

typedef struct Dice {
    uint64_t seed;
    uint64_t rolls;
} Dice;

/* From 0 up to, and without, `bound`. */
static inline uint64_t roll(Dice *dice, uint64_t bound)
{
    dice->rolls++;
    return XXH3_64bits_withSeed(&dice->rolls, sizeof dice->rolls, dice->seed) % bound;
}

static inline bool one_in(Dice *dice, uint64_t odds)
{
    return roll(dice, odds) == 0;
}
