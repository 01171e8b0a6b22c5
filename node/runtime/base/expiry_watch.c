#include "node/runtime/base/expiry_watch.h"

#include "node/runtime/base/log.h"
#include "node/security/certificates.h"

#define SECOND_MS ((Millis)1000)
#define HOUR_MS (3600 * SECOND_MS)
#define DAY_MS (24 * HOUR_MS)
/* As in the alert rule. Tools that renew certificates by themselves do so 30 days ahead. */
#define NOTICE_MS (21 * DAY_MS)
#define REMEDY "replace it, and send this node SIGHUP"

/* Returns when to speak of it again: daily, and at the end whenever the time left has halved. */
static Millis remind(const char *setting, Millis expiry_ms, Millis wall_ms)
{
    TimeText moment = certificate_time((time_t)(expiry_ms / SECOND_MS));

    if (wall_ms >= expiry_ms) {
        log_write(LOG_LEVEL_ERROR,
                  "a certificate in %s has expired, at %s, so new connections that rely on it "
                  "fail; " REMEDY,
                  setting, moment.text);
        return wall_ms + HOUR_MS;
    }
    log_write(LOG_LEVEL_WARNING, "a certificate in %s expires at %s; " REMEDY, setting,
              moment.text);
    return wall_ms + min_u64(DAY_MS, (expiry_ms - wall_ms) / 2);
}

void expiry_watch_review(ExpiryWatch *watch, const Expiries *expiries, Millis wall_ms)
{
    for (CertificateFile file = 0; file < CERTIFICATE_FILE_COUNT; file++) {
        Reminder *reminder = &watch->reminders[file];
        Millis expiry_ms = expiries->at_ms[file];
        bool is_near = expiry_ms != 0 && wall_ms + NOTICE_MS >= expiry_ms;
        bool clock_went_back = reminder->due_ms > wall_ms + DAY_MS;

        if (is_near &&
            (expiry_ms != reminder->expiry_ms || wall_ms >= reminder->due_ms || clock_went_back)) {
            *reminder =
                (Reminder){expiry_ms, remind(CERTIFICATE_FILE_SETTINGS[file], expiry_ms, wall_ms)};
        }
    }
}
