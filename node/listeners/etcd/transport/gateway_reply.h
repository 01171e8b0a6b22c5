/* The gateway's responses. An RPC's are converted to JSON piece by piece, as the client takes them.
 *
 *     {...}                              a single response
 *     {"result":{...}}                   a line for each message of a stream
 *     {"error":T,"code":N,"message":T}   a failure; a stream's is within {"error":{...}}
 */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"
#include "node/listeners/etcd/transport/exchange.h"
#include "node/listeners/etcd/transport/json_encode.h"

#define CONTENT_JSON "application/json"
#define CONTENT_TEXT "text/plain; charset=utf-8"

/* These are whole responses. The first takes the body over. */
void gateway_respond(const Responder *responder, void *context, unsigned status, const char *type,
                     Buffer *body);
void gateway_fail(const Responder *responder, void *context, const Failure *failure);
void gateway_refuse(const Responder *responder, void *context, unsigned status, Code code,
                    const Error *error);
void gateway_refuse_method(const Responder *responder, void *context, const char *allowed);

/* The context of GATEWAY_CARRIER. */
typedef struct GatewayReply {
    const Responder *responder;
    void *context;
    Client *client;
    const Method *method;

    List messages; /* the first is being written */
    JsonEncoder encoder;
    bool writing;
    bool head_sent;
    bool finished; /* the RPC has ended */
    Code code;
    Buffer last_words; /* the JSON of its failure */
} GatewayReply;

extern const Carrier GATEWAY_CARRIER;

void gateway_reply_init(GatewayReply *reply, const Responder *responder, void *context,
                        Client *client, const Method *method);
/* When the responder has room again. */
void gateway_reply_resume(GatewayReply *reply);
void gateway_reply_free(GatewayReply *reply);
