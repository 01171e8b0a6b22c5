/* The vocabulary that every layer shares. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MUST_USE __attribute__((warn_unused_result))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* A broken invariant ends the process, in every build. Bad input never gets here. */
#define ASSERT(condition)                         \
    (__builtin_expect(!!(condition), 1) ? (void)0 \
                                        : assertion_failed(#condition, __FILE__, __LINE__))

_Noreturn void assertion_failed(const char *condition, const char *file, int line);
/* Writes the line, which has its newline, to standard error, and aborts. */
_Noreturn void abort_with(const char *line);

/* Writes it in abort_with's place, on any thread, and without allocating. */
typedef void AbortReporter(const char *line);
/* Before any thread starts that could abort. */
void abort_report_through(AbortReporter *reporter);

typedef uint64_t CommitId; /* names one committed write set; 0 is the empty database */
typedef uint64_t LogIndex; /* a position in the replicated log, from 1 */
typedef uint64_t Term;
typedef uint64_t Millis;
typedef uint32_t MemberId;    /* the number that an operator gives a node, from 1 */
typedef uint64_t Incarnation; /* the random, non-zero name of one data directory */

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}
