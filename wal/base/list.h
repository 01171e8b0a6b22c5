/* An intrusive, doubly linked ring. The list is a node of its own ring; list_init it first. */
#pragma once

#include "wal/base/base.h"

typedef struct List {
    struct List *next;
    struct List *previous;
} List;

/* Visits each node. The body may remove the node that it is given, and no other. */
#define LIST_EACH(node, list)                                                         \
    for (List * (node) = (list)->next, *node##_next = (node)->next; (node) != (list); \
         (node) = node##_next, node##_next = (node)->next)

static inline void list_init(List *list)
{
    list->next = list;
    list->previous = list;
}

static inline bool list_is_empty(const List *list)
{
    return list->next == list;
}

static inline void list_append(List *list, List *node)
{
    node->next = list;
    node->previous = list->previous;
    list->previous->next = node;
    list->previous = node;
}

static inline void list_remove(List *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    list_init(node);
}

/* Moves every node of `from` to the end of `list`. */
static inline void list_take_all(List *list, List *from)
{
    if (!list_is_empty(from)) {
        from->next->previous = list->previous;
        from->previous->next = list;
        list->previous->next = from->next;
        list->previous = from->previous;
        list_init(from);
    }
}
