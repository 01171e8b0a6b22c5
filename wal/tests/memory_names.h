/* The simulated disk's names: which path leads to which inode. */
#pragma once

#include "wal/base/base.h"

#define NO_INODE (-1)

typedef struct Name {
    char text[64];
} Name;

/* In a table of names: `name` leads to `inode`. As an unsynced change: the same, in one atomic
 * step with the removal of `removed`, if that is not empty. NO_INODE removes `name`. */
typedef struct Link {
    Name name;
    int inode;
    Name removed;
} Link;

typedef struct Links {
    Link *items;
    size_t count;
} Links;

Name name_of(const char *path);
Name directory_of(Name name);

int links_find(const Links *links, const char *path);
void links_add(Links *links, Link link);
void links_apply(Links *links, Link change);
Links links_copy(const Links *links);
bool links_have_directory_for(const Links *links, Name name);
