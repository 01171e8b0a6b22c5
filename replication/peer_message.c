#include "replication/peer_message.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

enum {
    KIND,
    CLUSTER,
    FROM,
    SENDER,
    RECEIVER,
    ENVELOPE_NUMBERS
};

void peer_message_encode(const PeerMessage *message, Buffer *out)
{
    size_t count = PEER_MESSAGE_NUMBERS;

    while (count > 0 && message->numbers[count - 1] == 0) {
        count--;
    }
    pack_array(out, ENVELOPE_NUMBERS + count);
    pack_uint(out, message->kind);
    pack_uint(out, message->cluster);
    pack_uint(out, message->from);
    pack_uint(out, message->sender);
    pack_uint(out, message->receiver);
    for (size_t i = 0; i < count; i++) {
        pack_uint(out, message->numbers[i]);
    }
    buffer_append(out, message->body);
}

bool peer_message_decode(Bytes encoded, PeerMessage *message)
{
    uint64_t numbers[ENVELOPE_NUMBERS + PEER_MESSAGE_NUMBERS] = {0};
    size_t count;

    if (!unpack_array(&encoded, &count)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t unknown;

        if (!unpack_uint(&encoded, i < COUNT_OF(numbers) ? &numbers[i] : &unknown)) {
            return false;
        }
    }
    *message = (PeerMessage){
        .kind = (PeerMessageKind)min_u64(numbers[KIND], PEER_KIND_UNKNOWN),
        .cluster = numbers[CLUSTER],
        .from = (MemberId)numbers[FROM],
        .sender = numbers[SENDER],
        .receiver = numbers[RECEIVER],
        .body = encoded,
    };
    memcpy(message->numbers, numbers + ENVELOPE_NUMBERS, sizeof message->numbers);
    return numbers[FROM] > 0 && numbers[FROM] <= UINT32_MAX && message->sender != 0;
}
