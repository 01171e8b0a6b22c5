#include "node/api/expiries.h"

#include "wal/base/pack.h"

const char *const CERTIFICATE_FILE_SETTINGS[CERTIFICATE_FILE_COUNT] = {
    [FILE_CERT] = "tls.cert",
    [FILE_CLIENT_CA] = "tls.client_ca",
    [FILE_PEER_CERT] = "tls.peer_cert",
    [FILE_PEER_CA] = "tls.peer_ca",
};

void expiries_pack(const Expiries *expiries, Buffer *out)
{
    Millis at_ms[CERTIFICATE_FILE_COUNT] = {0};
    size_t count = 0;

    for (CertificateFile file = 0; expiries != NULL && file < CERTIFICATE_FILE_COUNT; file++) {
        at_ms[file] = expiries->at_ms[file];
        count += at_ms[file] != 0;
    }
    pack_array(out, count);
    for (CertificateFile file = 0; file < CERTIFICATE_FILE_COUNT; file++) {
        if (at_ms[file] != 0) {
            pack_map(out, 2);
            pack_string_field(out, "setting", CERTIFICATE_FILE_SETTINGS[file]);
            pack_uint_field(out, "expires_ms", at_ms[file]);
        }
    }
}
