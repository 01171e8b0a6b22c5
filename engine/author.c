#include "engine/author.h"

#include "wal/base/bounds.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

bool author_reaches(const Author *author, Bytes key)
{
    Bytes prefix;

    for (Bytes rest = author->prefixes; unpack_bytes(&rest, &prefix);) {
        if (bytes_start_with(key, prefix)) {
            return true;
        }
    }
    return !author_is_confined(author);
}

static bool lies_within(KeyRange range, Bytes prefix)
{
    uint8_t space[KEY_BYTES_MAX];

    if (prefix.size > sizeof space || !bytes_start_with(range.from, prefix)) {
        return false;
    }
    Bytes end = key_range_of_prefix(prefix, space).to;
    return end.size == 0 || (range.to.size > 0 && bytes_compare(range.to, end) <= 0);
}

bool author_reaches_range(const Author *author, KeyRange range)
{
    Bytes prefix;

    for (Bytes rest = author->prefixes; unpack_bytes(&rest, &prefix);) {
        if (lies_within(range, prefix)) {
            return true;
        }
    }
    return !author_is_confined(author);
}

Status author_check_index(const Author *author, Bytes name, Bytes prefix, Error *error)
{
    if (author_reaches(author, prefix)) {
        return STATUS_OK;
    }
    return FAIL(error, STATUS_FORBIDDEN,
                "index %s covers keys outside this token's prefixes; use an index within them",
                text_quote(name).text);
}
