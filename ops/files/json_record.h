/* Finds the key and the value in one object of a JSON file. */
#pragma once

#include "ops/files/records.h"

/* `document` is the object's MessagePack, and `field` is RecordOptions.key. */
MUST_USE Status json_record_draft(Bytes document, const char *field, RecordDraft *draft,
                                  Error *error);
