#include "ops/command/editor.h"

#include "wal/base/memory.h"

#include <histedit.h>
#include <langinfo.h>
#include <locale.h>
#include <signal.h>
#include <unistd.h>

#define HISTORY_LINES 1000

struct Editor {
    EditLine *edit;
    History *history;
    Buffer history_path; /* empty if there is no home */
    const char *prompt;
};

static volatile sig_atomic_t interrupted;

static void note_interrupt(int number)
{
    (void)number;
    interrupted = 1;
}

static const char *give_prompt(EditLine *edit)
{
    Editor *editor = NULL;

    el_get(edit, EL_CLIENTDATA, &editor);
    return editor->prompt;
}

/* In the C locale, which is a container's usual one, libedit drops every letter beyond ASCII. */
static void choose_locale(void)
{
    (void)setlocale(LC_CTYPE, "");
    if (strcmp(nl_langinfo(CODESET), "UTF-8") != 0) {
        (void)setlocale(LC_CTYPE, "C.UTF-8");
    }
}

Editor *editor_open(void)
{
    Editor *editor = NEW(Editor);
    const char *home = getenv("HOME");
    HistEvent event;

    choose_locale();
    editor->history = history_init();
    editor->edit = el_init("tidemark", stdin, isatty(STDOUT_FILENO) ? stdout : stderr, stderr);
    ASSERT(editor->history != NULL && editor->edit != NULL);
    history(editor->history, &event, H_SETSIZE, HISTORY_LINES);
    history(editor->history, &event, H_SETUNIQUE, 1);
    if (home != NULL && home[0] != '\0') {
        buffer_printf(&editor->history_path, "%s/.tidemark_history", home);
        history(editor->history, &event, H_LOAD, editor->history_path.data);
    }
    el_set(editor->edit, EL_CLIENTDATA, editor);
    el_set(editor->edit, EL_PROMPT, give_prompt);
    el_set(editor->edit, EL_EDITOR, "emacs");
    el_set(editor->edit, EL_SIGNAL, 1);
    el_set(editor->edit, EL_HIST, history, editor->history);
    el_set(editor->edit, EL_BIND, "^R", "em-inc-search-prev", NULL);
    el_source(editor->edit, NULL);
    return editor;
}

/* Saves at once, since Ctrl-C in a command ends the process. */
static void remember(Editor *editor, const char *line)
{
    HistEvent event;

    if (line[0] != ' ' && line[0] != '\n') {
        history(editor->history, &event, H_ENTER, line);
        if (editor->history_path.size > 0) {
            history(editor->history, &event, H_SAVE, editor->history_path.data);
        }
    }
}

bool editor_read(Editor *editor, const char *prompt, Bytes *line)
{
    struct sigaction before;
    int count = 0;

    editor->prompt = prompt;
    interrupted = 0;
    sigaction(SIGINT, &(struct sigaction){.sa_handler = note_interrupt}, &before);
    const char *text = el_gets(editor->edit, &count);
    sigaction(SIGINT, &before, NULL);

    if (text == NULL || interrupted) {
        fputs("\n", stderr);
        *line = (Bytes){0};
        return interrupted;
    }
    remember(editor, text);
    *line = bytes_of_string(text);
    return true;
}

void editor_close(Editor *editor)
{
    el_end(editor->edit);
    history_end(editor->history);
    buffer_free(&editor->history_path);
    free(editor);
}
