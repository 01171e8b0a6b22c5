/* The one table of settings. Flags, variables, the file, --help and docs/settings.md follow it. */
#pragma once

#include "node/settings/configuration.h"

typedef enum SettingType {
    SETTING_SWITCH,     /* bool */
    SETTING_MEMBER,     /* MemberId */
    SETTING_COUNT,      /* uint64_t */
    SETTING_DURATION,   /* Millis */
    SETTING_SIZE,       /* uint64_t */
    SETTING_PATH,       /* char[PATH_MAX] */
    SETTING_FILE,       /* char[PATH_MAX] */
    SETTING_URL,        /* char[ADDRESS_BYTES_MAX] */
    SETTING_HOST_PORT,  /* char[ADDRESS_BYTES_MAX] */
    SETTING_MEMBERS,    /* Membership */
    SETTING_LOG_LEVEL,  /* LogLevel */
    SETTING_LOG_FORMAT, /* LogFormat */
} SettingType;

typedef struct Setting {
    const char *name; /* as in a file: "vacuum.retention_window" */
    SettingType type;
    size_t offset;       /* in a Configuration */
    const char *initial; /* the default, as it would be written; or NULL */
    const char *meaning;
    uint64_t least; /* for numbers */
} Setting;

extern const Setting SETTINGS[];
extern const size_t SETTINGS_COUNT;

/* Where a name is written. */
typedef enum Source {
    SOURCE_FILE,     /* vacuum.retention_window */
    SOURCE_VARIABLE, /* TIDEMARK_VACUUM_RETENTION_WINDOW */
    SOURCE_FLAG,     /* --vacuum-retention-window */
} Source;

typedef struct Spelling {
    char text[64];
} Spelling;

Spelling setting_spell(const char *name, Source source);
/* NULL if there is none. */
const Setting *setting_find(Bytes name, Source source);
/* The setting that a wrong name was probably meant to be, or NULL. */
const Setting *setting_guess(Bytes name, Source source);
/* Says that there is no such setting, and guesses. */
Status setting_reject(Bytes name, Source source, Error *error);
