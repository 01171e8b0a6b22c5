/* Finds the key and the value in one object of a JSON file. */
#pragma once

#include "ops/files/records.h"

/* `document` is the object's MessagePack, and `field` is RecordOptions.key. */
MUST_USE Status json_record_extract(Bytes document, const char *field, RecordBuffer *buffer,
                                    Error *error);
