/* For tests that wait for other threads. Include it after cmocka. */
#pragma once

#include <unistd.h>

#define PATIENCE_MS 30000
#define SHORT_TIMEOUT_MS 30

#define AWAIT(condition)                                 \
    for (int waited_ms = 0; !(condition); waited_ms++) { \
        assert_true(waited_ms < PATIENCE_MS);            \
        usleep(1000);                                    \
    }
