/* What an import that failed has left in the cluster. */
#pragma once

#include "ops/files/loader.h"

/* Prints the account as notes, or with -o json adds it to the error that is about to be printed. */
void account_give(Console *console, const Loader *loader, const Error *error);
