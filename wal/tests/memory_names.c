#include "wal/tests/memory_names.h"

#include "wal/base/memory.h"
#include "wal/disk.h"

#include <string.h>

Name name_of(const char *path)
{
    Name name = {0};

    ASSERT(strlen(path) < sizeof name.text);
    memcpy(name.text, path, strlen(path));
    return name;
}

Name directory_of(Name name)
{
    char *slash = strrchr(name.text, '/');

    if (slash == NULL) {
        return name_of(".");
    }
    *slash = '\0';
    return name;
}

int links_find(const Links *links, const char *path)
{
    for (size_t i = 0; i < links->count; i++) {
        if (strcmp(links->items[i].name.text, path) == 0) {
            return links->items[i].inode;
        }
    }
    return NO_INODE;
}

void links_add(Links *links, Link link)
{
    links->items = memory_resize(links->items, links->count + 1, sizeof link);
    links->items[links->count++] = link;
}

static void move_contents(Links *links, Name from, Name to)
{
    size_t length = strlen(from.text);

    for (size_t i = 0; i < links->count; i++) {
        Name *name = &links->items[i].name;

        if (strncmp(name->text, from.text, length) == 0 && name->text[length] == '/') {
            *name = name_of(path_format("%s%s", to.text, name->text + length).text);
        }
    }
}

void links_apply(Links *links, Link change)
{
    size_t kept = 0;

    move_contents(links, change.removed, change.name);
    for (size_t i = 0; i < links->count; i++) {
        const char *name = links->items[i].name.text;

        if (strcmp(name, change.name.text) != 0 && strcmp(name, change.removed.text) != 0) {
            links->items[kept++] = links->items[i];
        }
    }
    links->count = kept;
    if (change.inode != NO_INODE) {
        links_add(links, change);
    }
}

Links links_copy(const Links *links)
{
    Links copy = {0};

    for (size_t i = 0; i < links->count; i++) {
        links_add(&copy, links->items[i]);
    }
    return copy;
}

bool links_have_directory_for(const Links *links, Name name)
{
    Name directory = directory_of(name);

    return strcmp(directory.text, ".") == 0 || links_find(links, directory.text) != NO_INODE;
}
