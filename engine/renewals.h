/* The leases' deadlines as an image holds them. Writer thread. */
#pragma once

#include "engine/database.h"

/* Appends a Renewal for each lease that is live and renewed in the published state, by rising id.
 */
void renewals_list_published(const Database *database, Buffer *renewals);
/* The same for an earlier commit. Its renewals are not known, so each lease gets its whole time. */
void renewals_list_at(const Database *database, CommitId commit, Buffer *renewals);
