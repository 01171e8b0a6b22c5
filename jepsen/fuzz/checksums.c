/* The linker sends every call of the two hashes here. */
#include "jepsen/fuzz/target.h"

bool checksums_are_blind;

uint64_t real_hash(const void *data, size_t size) __asm__("__real_XXH3_64bits");
uint64_t blind_hash(const void *data, size_t size) __asm__("__wrap_XXH3_64bits");
uint64_t real_seeded_hash(const void *data, size_t size,
                          uint64_t seed) __asm__("__real_XXH3_64bits_withSeed");
uint64_t blind_seeded_hash(const void *data, size_t size,
                           uint64_t seed) __asm__("__wrap_XXH3_64bits_withSeed");

uint64_t blind_hash(const void *data, size_t size)
{
    return checksums_are_blind ? 1 : real_hash(data, size);
}

uint64_t blind_seeded_hash(const void *data, size_t size, uint64_t seed)
{
    return checksums_are_blind ? 1 : real_seeded_hash(data, size, seed);
}
