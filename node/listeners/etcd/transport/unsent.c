#include "node/listeners/etcd/transport/unsent.h"

#include "wal/base/memory.h"

#include <sys/mman.h>
#include <unistd.h>

/* Small parts are joined up to this size, so that they share a frame. */
#define JOINED_BYTES_MAX (16 * KIB)
/* A large part is given back in such steps as it is sent. */
#define RETURN_BYTES (1 * MIB)

typedef struct Part {
    List membership;
    Buffer bytes;
} Part;

static Part *part_at(List *node)
{
    return CONTAINER_OF(node, Part, membership);
}

static void discharge(const Unsent *unsent, size_t bytes)
{
    if (unsent->client != NULL && bytes > 0) {
        client_discharge(unsent->client, bytes);
    }
}

void unsent_init(Unsent *unsent, Client *client)
{
    *unsent = (Unsent){.client = client};
    list_init(&unsent->later);
}

void unsent_free(Unsent *unsent)
{
    discharge(unsent, unsent->bytes + unsent->taken - unsent->returned);
    buffer_free(&unsent->first);
    LIST_EACH (node, &unsent->later) {
        buffer_free(&part_at(node)->bytes);
        free(part_at(node));
    }
}

void unsent_add(Unsent *unsent, Buffer *part)
{
    Buffer *last =
        list_is_empty(&unsent->later) ? &unsent->first : &part_at(unsent->later.previous)->bytes;

    if (unsent->client != NULL) {
        client_charge(unsent->client, part->size);
    }
    unsent->bytes += part->size;
    if (part->size == 0 || (last->size > 0 && last->size + part->size <= JOINED_BYTES_MAX)) {
        buffer_append(last, buffer_bytes(part));
        buffer_free(part);
        return;
    }
    if (last->size > 0) {
        Part *added = NEW(Part);

        list_append(&unsent->later, &added->membership);
        last = &added->bytes;
    }
    *last = *part;
    *part = (Buffer){0};
}

Bytes unsent_next(const Unsent *unsent)
{
    return bytes_after(buffer_bytes(&unsent->first), unsent->taken);
}

/* Otherwise a client could hold a huge response for the price of its last byte. */
static void return_pages(Unsent *unsent)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    uint8_t *from = unsent->first.data + unsent->returned;
    size_t skipped = -(uintptr_t)from % page;
    size_t size = (unsent->taken - unsent->returned - skipped) / page * page;

    (void)madvise(from + skipped, size, MADV_DONTNEED);
    unsent->returned += skipped + size;
    discharge(unsent, skipped + size);
}

static void drop_first(Unsent *unsent)
{
    discharge(unsent, unsent->taken - unsent->returned);
    buffer_free(&unsent->first);
    unsent->taken = 0;
    unsent->returned = 0;
    if (!list_is_empty(&unsent->later)) {
        Part *next = part_at(unsent->later.next);

        unsent->first = next->bytes;
        list_remove(&next->membership);
        free(next);
    }
}

void unsent_take(Unsent *unsent, size_t count)
{
    ASSERT(count <= unsent->first.size - unsent->taken);
    unsent->taken += count;
    unsent->bytes -= count;
    if (unsent->taken == unsent->first.size) {
        drop_first(unsent);
    } else if (unsent->taken - unsent->returned >= RETURN_BYTES) {
        return_pages(unsent);
    }
}
