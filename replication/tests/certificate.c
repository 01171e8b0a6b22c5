#include "replication/tests/certificate.h"

#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define PEM_BYTES_MAX (4 * KIB)

Buffer certificate_make(const char *name)
{
    char path[] = "/tmp/tidemark-certificate-XXXXXX";
    char subject[100];
    char *command[] = {
        "openssl", "req",   "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
        "-nodes",  "-subj", subject, "-keyout", path, "-out",     path,
        NULL};
    int file = mkstemp(path);
    Buffer text = {0};
    pid_t child = 0;
    int status = 0;

    (void)snprintf(subject, sizeof subject, "/CN=%s", name);
    bool made = posix_spawnp(&child, command[0], NULL, NULL, command, environ) == 0 &&
                waitpid(child, &status, 0) == child && status == 0;
    ssize_t size = read(file, buffer_extend(&text, PEM_BYTES_MAX), PEM_BYTES_MAX);

    ASSERT(made && size > 0);
    text.size = (size_t)size;
    close(file);
    unlink(path);
    return text;
}

TlsKeys *certificate_keys(TlsRole role, Bytes own, Bytes trusted)
{
    TlsKeys *keys = NULL;
    Error error;
    Status status = tls_keys_create(role, &(TlsTexts){own, own, trusted}, &keys, &error);

    ASSERT(status == STATUS_OK);
    return keys;
}
