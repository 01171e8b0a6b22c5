#include "node/listeners/etcd/rpc/shared.h"

#define WAITING_REQUEST_BYTES_MAX (256 * MIB)
#define KEPT_BYTES_MAX (256 * MIB)

void shared_init(Shared *shared, const Configuration *configuration)
{
    *shared = (Shared){.configuration = configuration,
                       .requests.bytes_max = WAITING_REQUEST_BYTES_MAX,
                       .replies.bytes_max = UNREAD_REPLY_BYTES_MAX,
                       .kept.bytes_max = KEPT_BYTES_MAX};
    attempts_init(&shared->attempts);
}

void shared_free(Shared *shared)
{
    attempts_free(&shared->attempts);
}
