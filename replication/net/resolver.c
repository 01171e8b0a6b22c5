#include "replication/net/resolver.h"

#include "replication/net/system.h"
#include "wal/base/memory.h"

#include <string.h>

#define THREADS_MAX 8
#define NAMES_MAX 128
/* Redials come far more often than a name server should be asked. */
#define FRESH_MS 1000

typedef enum NameState {
    NAME_IDLE,
    NAME_QUEUED,
    NAME_RUNNING,
} NameState;

struct ResolverName {
    List membership;
    Url url;
    NameState state;
    Millis asked_at_ms;
    Millis fresh_until_ms;
    Addresses addresses;
    SocketAddress first; /* to try; it need not be among them */
    const char *failure;
    List lookups;
};

struct Resolver {
    pthread_mutex_t lock; /* guards all of it */
    List names;           /* the one that was asked for last comes last */
    size_t name_count;
    size_t threads;
    bool abandoned; /* the last thread frees it */
};

static ResolverName *name_at(const List *node)
{
    return CONTAINER_OF(node, ResolverName, membership);
}

/* Releases the lock. */
static void free_if_unused(Resolver *resolver)
{
    bool unused = resolver->abandoned && resolver->threads == 0;

    pthread_mutex_unlock(&resolver->lock);
    if (unused) {
        LIST_EACH (node, &resolver->names) {
            free(name_at(node));
        }
        pthread_mutex_destroy(&resolver->lock);
        free(resolver);
    }
}

static ResolverName *longest_queued(const Resolver *resolver)
{
    ResolverName *longest = NULL;

    LIST_EACH (node, &resolver->names) {
        ResolverName *name = name_at(node);

        if (name->state == NAME_QUEUED &&
            (longest == NULL || name->asked_at_ms < longest->asked_at_ms)) {
            longest = name;
        }
    }
    return longest;
}

static void settle(ResolverName *name, const char *failure)
{
    name->state = NAME_IDLE;
    name->failure = failure;
    name->fresh_until_ms = system_monotonic_ms() + FRESH_MS;
    LIST_EACH (node, &name->lookups) {
        Lookup *lookup = CONTAINER_OF(node, Lookup, membership);

        lookup->wake(lookup->owner);
    }
}

static void *look_names_up(void *argument)
{
    Resolver *resolver = argument;
    ResolverName *name = NULL;
    Addresses found;

    pthread_mutex_lock(&resolver->lock);
    while (!resolver->abandoned && (name = longest_queued(resolver)) != NULL) {
        name->state = NAME_RUNNING;
        pthread_mutex_unlock(&resolver->lock);
        const char *failure = addresses_look_up(&name->url, &found);
        pthread_mutex_lock(&resolver->lock);
        if (failure == NULL) {
            name->addresses = found;
        }
        settle(name, failure);
    }
    resolver->threads--;
    free_if_unused(resolver);
    return NULL;
}

static void refresh(Resolver *resolver, ResolverName *name)
{
    Millis now_ms = system_monotonic_ms();
    pthread_t thread;

    if (name->state != NAME_IDLE || now_ms < name->fresh_until_ms) {
        return;
    }
    name->state = NAME_QUEUED;
    name->asked_at_ms = now_ms;
    if (resolver->threads < THREADS_MAX &&
        system_start_thread("resolver", look_names_up, resolver, &thread) == 0) {
        resolver->threads++;
        pthread_detach(thread);
    } else if (resolver->threads == 0) {
        settle(name, "No thread can be started to look the name up");
    }
}

/* Forgets the name that has gone unused for longest, if there are too many. */
static bool make_room(Resolver *resolver)
{
    LIST_EACH (node, &resolver->names) {
        ResolverName *name = name_at(node);

        if (resolver->name_count == NAMES_MAX && name->state == NAME_IDLE &&
            list_is_empty(&name->lookups)) {
            list_remove(node);
            free(name);
            resolver->name_count--;
        }
    }
    return resolver->name_count < NAMES_MAX;
}

/* NULL if there is no room for it. */
static ResolverName *find_or_add(Resolver *resolver, const Url *url)
{
    LIST_EACH (node, &resolver->names) {
        ResolverName *name = name_at(node);

        if (name->url.port == url->port && strcmp(name->url.host, url->host) == 0) {
            list_remove(node);
            list_append(&resolver->names, node);
            return name;
        }
    }
    if (!make_room(resolver)) {
        return NULL;
    }
    ResolverName *name = NEW(ResolverName);

    name->url = *url;
    list_init(&name->lookups);
    list_append(&resolver->names, &name->membership);
    resolver->name_count++;
    return name;
}

Resolver *resolver_create(void)
{
    Resolver *resolver = NEW(Resolver);

    pthread_mutex_init(&resolver->lock, NULL);
    list_init(&resolver->names);
    return resolver;
}

void resolver_destroy(Resolver *resolver)
{
    pthread_mutex_lock(&resolver->lock);
    resolver->abandoned = true;
    free_if_unused(resolver);
}

void resolver_begin(Resolver *resolver, const Url *url, Lookup *lookup)
{
    pthread_mutex_lock(&resolver->lock);
    lookup->name = find_or_add(resolver, url);
    if (lookup->name != NULL) {
        refresh(resolver, lookup->name);
        list_append(&lookup->name->lookups, &lookup->membership);
    }
    pthread_mutex_unlock(&resolver->lock);
}

void resolver_answer(Resolver *resolver, const Lookup *lookup, LookupAnswer *answer)
{
    const ResolverName *name = lookup->name;

    if (name == NULL) {
        *answer = (LookupAnswer){.failure = "Too many names are being looked up"};
        return;
    }
    pthread_mutex_lock(&resolver->lock);
    size_t count = name->addresses.count;
    size_t first = addresses_find(&name->addresses, &name->first);

    for (size_t i = 0; i < count; i++) {
        answer->addresses.items[i] = name->addresses.items[(first + i) % count];
    }
    answer->addresses.count = count;
    answer->failure = name->failure;
    answer->pending = name->state != NAME_IDLE;
    answer->pending_ms = system_monotonic_ms() - name->asked_at_ms;
    pthread_mutex_unlock(&resolver->lock);
}

void resolver_demote(Resolver *resolver, const Lookup *lookup, const SocketAddress *address)
{
    ResolverName *name = lookup->name;

    if (name == NULL) {
        return;
    }
    pthread_mutex_lock(&resolver->lock);
    size_t index = addresses_find(&name->addresses, address);
    if (index < name->addresses.count) {
        name->first = name->addresses.items[(index + 1) % name->addresses.count];
    }
    pthread_mutex_unlock(&resolver->lock);
}

void resolver_end(Resolver *resolver, Lookup *lookup)
{
    if (lookup->name != NULL) {
        pthread_mutex_lock(&resolver->lock);
        list_remove(&lookup->membership);
        pthread_mutex_unlock(&resolver->lock);
        lookup->name = NULL;
    }
}
