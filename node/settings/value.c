#include "node/settings/value.h"

#include "node/settings/units.h"
#include "replication/net/url.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <stdlib.h>

static const struct {
    const char *placeholder;
    const char *advice;
} TYPES[] = {
    [SETTING_SWITCH] = {"BOOLEAN", "write true or false"},
    [SETTING_MEMBER] = {"N", "write a whole number below 2^32"},
    [SETTING_COUNT] = {"N", "write a whole number"},
    [SETTING_DURATION] = {"DURATION", "write a number and one of ms, s, m, h and d, such as 30s"},
    [SETTING_SIZE] = {"SIZE", "write bytes, or a number and a unit such as KiB, MiB, GiB or GB"},
    [SETTING_PATH] = {"DIR", "write the name of a directory"},
    [SETTING_FILE] = {"FILE", "write the name of a file"},
    [SETTING_URL] =
        {"URL",
         "write tcp://HOST:PORT, tls+tcp://HOST:PORT or ipc://PATH, such as tcp://127.0.0.1:7400"},
    [SETTING_HOST_PORT] = {"HOST:PORT", "write HOST:PORT, such as 127.0.0.1:7402"},
    [SETTING_MEMBERS] = {"ID=URL,...", "list up to 16 members, each id and address once, as in "
                                       "1=tcp://127.0.0.1:7401,2=tcp://127.0.0.1:7411"},
    [SETTING_LOG_LEVEL] = {"LEVEL", "write debug, info, warning or error"},
    [SETTING_LOG_FORMAT] = {"FORMAT", "write text or json"},
};

const char *setting_placeholder(const Setting *setting)
{
    return TYPES[setting->type].placeholder;
}

static bool parse_member_id(const char *text, MemberId *id)
{
    uint64_t number = 0;
    bool parsed = units_parse_count(text, &number) && number <= UINT32_MAX;

    *id = (MemberId)number;
    return parsed;
}

static bool parse_word(const char *text, const char *const *words, unsigned *place)
{
    for (*place = 0; words[*place] != NULL; ++*place) {
        if (strcasecmp(text, words[*place]) == 0) {
            return true;
        }
    }
    return false;
}

static bool parse_switch(const char *text, bool *on)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1", NULL};
    unsigned place = 0;
    bool parsed = parse_word(text, words, &place);

    *on = place % 2 == 1;
    return parsed;
}

static bool copy_text(const char *text, char *field, size_t capacity)
{
    return text[0] != '\0' && (size_t)snprintf(field, capacity, "%s", text) < capacity;
}

static bool parse_address(const char *scheme, const char *text, char *field)
{
    char url[2 * ADDRESS_BYTES_MAX];
    Error ignored;

    (void)snprintf(url, sizeof url, "%s%s", scheme, text);
    return url_check(url, &ignored) == STATUS_OK && copy_text(text, field, ADDRESS_BYTES_MAX);
}

static bool parse_member(char *text, Membership *membership)
{
    Member member = {.voter = true};
    char *equals = strchr(text, '=');

    if (equals == NULL) {
        return false;
    }
    *equals = '\0';
    if (!parse_member_id(text, &member.id) || member.id == 0 ||
        !parse_address("", equals + 1, member.address)) {
        return false;
    }
    for (size_t i = 0; i < membership->count; i++) {
        const Member *other = &membership->members[i];

        if (other->id == member.id || strcmp(other->address, member.address) == 0) {
            return false;
        }
    }
    return membership_put(membership, &member);
}

static bool parse_members(const char *text, Membership *membership)
{
    char list[2 * MEMBERS_MAX * ADDRESS_BYTES_MAX];
    char *rest = NULL;

    *membership = (Membership){0};
    if (!copy_text(text, list, sizeof list)) {
        return false;
    }
    for (char *item = strtok_r(list, ", ", &rest); item != NULL;
         item = strtok_r(NULL, ", ", &rest)) {
        if (!parse_member(item, membership)) {
            return false;
        }
    }
    return membership->count > 0;
}

static bool parse_value(SettingType type, const char *text, void *field)
{
    switch (type) {
    case SETTING_SWITCH:
        return parse_switch(text, field);
    case SETTING_MEMBER:
        return parse_member_id(text, field);
    case SETTING_COUNT:
        return units_parse_count(text, field);
    case SETTING_DURATION:
        return units_parse_duration(text, field);
    case SETTING_SIZE:
        return units_parse_size(text, field);
    case SETTING_PATH:
    case SETTING_FILE:
        return copy_text(text, field, PATH_MAX);
    case SETTING_URL:
        return parse_address("", text, field);
    case SETTING_HOST_PORT:
        return parse_address("tcp://", text, field);
    case SETTING_MEMBERS:
        return parse_members(text, field);
    case SETTING_LOG_LEVEL:
        return parse_word(text, LOG_LEVEL_NAMES, field);
    case SETTING_LOG_FORMAT:
        return parse_word(text, LOG_FORMAT_NAMES, field);
    }
    return false;
}

static bool is_too_small(const Setting *setting, const void *field)
{
    if (setting->type == SETTING_MEMBER) {
        return *(const MemberId *)field < setting->least;
    }
    return setting->least > 0 && *(const uint64_t *)field < setting->least;
}

Status setting_assign(const Setting *setting, Source source, const char *text,
                      Configuration *configuration, Error *error)
{
    void *field = (char *)configuration + setting->offset;
    bool parsed = parse_value(setting->type, text, field);

    if (parsed && !is_too_small(setting, field)) {
        return STATUS_OK;
    }
    error_format(error, STATUS_USAGE, "%s cannot be %s", setting_spell(setting->name, source).text,
                 text_quote(bytes_of_string(text)).text);
    if (parsed) {
        error_format_hint(error, "the least it can be is %" PRIu64 "%s", setting->least,
                          setting->type == SETTING_DURATION ? "ms" : "");
    } else {
        error_format_hint(error, "%s", TYPES[setting->type].advice);
    }
    return STATUS_USAGE;
}
