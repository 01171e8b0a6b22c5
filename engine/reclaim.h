/* Frees memory once no reader can hold it. A grace period ends when every RCU section that was open
 * at its start has closed.
 *
 * reclaim_enter and reclaim_leave are for any thread; the rest is for the one writer. */
#pragma once

#include "wal/base/base.h"

#include <urcu/urcu-bp.h>

/* With more than this waiting to be freed, reclaim_flush waits for readers. */
#define RECLAIM_PENDING_BYTES_MAX (256 * MIB)

typedef struct Reclaimer Reclaimer;
typedef uint64_t GracePeriod; /* they end in order; 0 has always ended */

/* If `single_threaded`, no thread is started and grace periods end at once. */
Reclaimer *reclaim_create(bool single_threaded);
/* Waits for open sections to close, and frees all that was retired. Not inside a section. */
void reclaim_destroy(Reclaimer *reclaimer);

/* Opens and closes an RCU section. Sections nest. */
static inline void reclaim_enter(void)
{
    urcu_bp_read_lock();
}

static inline void reclaim_leave(void)
{
    urcu_bp_read_unlock();
}

/* Takes a block from malloc that new readers can no longer reach. In both modes the writer may go
 * on using it until its next reclaim_flush. */
void reclaim_retire(Reclaimer *reclaimer, void *memory, size_t bytes);
/* Starts a grace period for what was retired, and frees a slice of what has had one. Cheap: call it
 * after each slice of work, and now and then while reclaim_pending_bytes is not 0. If
 * single-threaded it frees everything. */
void reclaim_flush(Reclaimer *reclaimer);
/* Retired and not yet freed. */
size_t reclaim_pending_bytes(const Reclaimer *reclaimer);

/* Neither of these waits or frees. A section that is open after the period has ended sees every
 * store that the writer made before starting it. */
GracePeriod reclaim_start_grace(Reclaimer *reclaimer);
bool reclaim_grace_ended(const Reclaimer *reclaimer, GracePeriod period);
/* Waits for the sections that are open now to close. Not inside a section. */
void reclaim_wait(Reclaimer *reclaimer);
