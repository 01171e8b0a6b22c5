#include "ops/files/names.h"

#include "wal/base/text.h"

#include <locale.h>
#include <pthread.h>
#include <stdio.h>
#include <wctype.h>

static locale_t unicode_locale;

static size_t space_size(Bytes text)
{
    if (text.data[0] == ' ' || text.data[0] == '\t') {
        return 1;
    }
    return bytes_start_with(text, bytes_of_string("\xc2\xa0")) ? 2 : 0;
}

Bytes name_trim(Bytes name)
{
    size_t end = 0;

    while (name.size > 0 && space_size(name) > 0) {
        name = bytes_after(name, space_size(name));
    }
    for (size_t at = 0; at < name.size;) {
        size_t size = space_size(bytes_after(name, at));

        at += max_u64(size, 1);
        end = size == 0 ? at : end;
    }
    return bytes_of(name.data, end);
}

static void load_locale(void)
{
    unicode_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

/* Takes a character off the front, and returns its capital. */
static wint_t take_capital(Bytes *text)
{
    size_t size = max_u64(text_character_size(*text), 1);
    wint_t code = size == 1 ? text->data[0] : text->data[0] & (0x7fU >> size);

    for (size_t i = 1; i < size; i++) {
        code = code << 6 | (text->data[i] & 0x3fU);
    }
    *text = bytes_after(*text, size);
    return unicode_locale == (locale_t)0 ? towupper(code) : towupper_l(code, unicode_locale);
}

bool name_matches(Bytes one, Bytes other)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, load_locale);
    while (one.size > 0 && other.size > 0) {
        if (take_capital(&one) != take_capital(&other)) {
            return false;
        }
    }
    return one.size == other.size;
}

void name_list_add(NameList *list, Bytes name)
{
    Quoted quoted = text_quote(name);
    size_t used = strlen(list->text);

    if (!list->full) {
        list->full = used + strlen(", ") + strlen(quoted.text) + sizeof ", ..." > sizeof list->text;
        snprintf(list->text + used, sizeof list->text - used, "%s%s", used > 0 ? ", " : "",
                 list->full ? "..." : quoted.text);
    }
}
