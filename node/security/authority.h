/* Makes certificates, each with a new P-256 key. Free the pair whatever these return. */
#pragma once

#include "node/security/certificates.h"

#define CERTIFICATE_NAMES_MAX 8

typedef struct Subject {
    const char *common_name;
    const char *names[CERTIFICATE_NAMES_MAX]; /* host names and IP addresses */
    size_t name_count;
    Usage usage;
    uint64_t days;
} Subject;

/* A CA that signs only end certificates. */
MUST_USE Status authority_create(const char *title, uint64_t days, KeyPair *made, Error *error);
MUST_USE Status authority_issue(const KeyPair *authority, const Subject *subject, KeyPair *made,
                                Error *error);
