/* One call of a method, between the transport that carries it and the method that serves it.
 *
 * Unless noted, all of it belongs to the thread of its client's stream. No function here calls
 * back into its caller's side: a method's events never run within a method's own call. */
#pragma once

#include "node/listeners/etcd/rpc/client.h"
#include "node/listeners/etcd/rpc/message.h"

typedef struct Rpc Rpc;

/* Only `receive` is required. None but `release` comes once the RPC has ended. */
typedef struct Method {
    const ProtobufCMessageDescriptor *request;
    const ProtobufCMessageDescriptor *response;
    bool client_streams;
    bool server_streams;
    size_t state_bytes; /* of `Rpc.state`, which starts as zeros */

    /* The message and the arena last until the RPC has ended and its Asks are back. If the client
     * streams, they last only until this returns. */
    void (*receive)(Rpc *rpc, const ProtobufCMessage *request);
    /* A streaming client has sent its last message. Without this, the RPC goes on. */
    void (*half_closed)(Rpc *rpc);
    /* After rpc_wake or rpc_wake_after, and when there may be room after rpc_has_room said no. */
    void (*woken)(Rpc *rpc);
    /* The last event: the RPC has ended, and nothing that it has asked is in flight. If its client
     * has closed, it may come on any thread, under the lock of the dispatcher's pool. */
    void (*release)(Rpc *rpc);
} Method;

/* A transport's side of an RPC. These only queue: they call nothing here but client_charge. */
typedef struct Carrier {
    /* Takes the encoded response over, and leaves the buffer empty. Until it has passed the bytes
     * on to the stream, it charges the client for them. */
    void (*send)(void *context, Buffer *response);
    /* Comes last, and once, unless rpc_close came first. NULL is success. */
    void (*finish)(void *context, const Failure *failure);
    /* Whether little of what it was sent is still with it. After a no, rpc_wake follows. */
    bool (*has_room)(void *context);
} Carrier;

/* What the request's headers say. */
typedef struct RpcOptions {
    Bytes token; /* it is copied; empty for none */
    bool has_timeout;
    Millis timeout_ms;
    bool needs_leader; /* the metadata `hasleader` */
} RpcOptions;

struct Rpc {
    /* For methods. */
    Client *client;
    Shared *shared;
    void *state;
    Arena arena;
    size_t request_bytes; /* of the only message, encoded */

    /* The rest is for this folder. */
    List membership;
    const Method *method;
    const Carrier *carrier;
    void *context; /* the carrier's */
    Bytes token;
    Millis deadline_ms; /* these two are UINT64_MAX for none */
    Millis alarm_ms;
    bool needs_leader;
    ProtobufCMessage *request; /* the only one, until it is taken */
    Buffer input;              /* a streaming client's messages, each behind its size */
    size_t input_taken;
    size_t reserved_bytes; /* for those two */
    size_t kept_bytes;     /* for the only request of a stream of responses */
    uint64_t received;
    bool begun;
    bool half_closed; /* and the method has yet to hear of it */
    bool paused;
    bool owed_wakeup;
    atomic_bool ended; /* its reads see this on their threads */
    bool closed;
    atomic_bool was_woken;
    List asks;    /* in flight */
    List waiting; /* among its client's that are working or held */
    List wakeup;  /* under the client's lock */
};

/* For transports. An RPC begins its work at the end of the client's turn. */

Rpc *rpc_open(Client *client, const Method *method, const RpcOptions *options,
              const Carrier *carrier, void *context);
/* One whole message, unchecked. It may end the RPC, and is ignored after that. */
void rpc_receive(Rpc *rpc, Bytes message);
void rpc_half_close(Rpc *rpc);
/* Once for each RPC: the transport is done with it. One that has not ended is cancelled. */
void rpc_close(Rpc *rpc);

/* For methods. All may be called after the end, and then do nothing. */

/* Takes the encoded response over. Unless the server streams, this ends the RPC. */
void rpc_send(Rpc *rpc, Buffer *response);
void rpc_send_message(Rpc *rpc, const ProtobufCMessage *response);
/* A response that has only its header. */
void rpc_send_header(Rpc *rpc, CommitId revision);
/* NULL is success. A transport may call this too. */
void rpc_end(Rpc *rpc, const Failure *failure);
/* Whether the client takes this RPC's responses, so that it is worth making another. */
bool rpc_has_room(Rpc *rpc);
/* While it is paused, a streaming client's messages wait. */
void rpc_pause(Rpc *rpc, bool paused);
/* Any thread, until the release has returned. */
void rpc_wake(Rpc *rpc);
/* Replaces the RPC's one alarm. It may be some tens of milliseconds late. */
void rpc_wake_after(Rpc *rpc, Millis delay_ms);

/* This node's header, with that revision. Any thread. */
Etcd__Header rpc_header(const Rpc *rpc, CommitId revision);
