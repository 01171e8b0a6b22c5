openapi: 3.0.3
info:
  title: Tidemark
  version: "1"
  description: >-
    The HTTP listener of a Tidemark node. protocol.md says what each operation does, and http.md how
    it maps to HTTP. An unknown field in a request is an error. Replies may gain fields.
servers:
  - url: http://127.0.0.1:7402
security:
  - token: []
  - {}

paths:
  /v1/kv/{key}:
    parameters:
      - {name: key, in: path, required: true, schema: {type: string, minLength: 1}, description: May hold slashes}
      - {name: cluster, in: query, schema: {$ref: "#/components/schemas/Cluster"}}
      - {name: timeout_ms, in: query, schema: {$ref: "#/components/schemas/Timeout"}}
      - name: If-Match
        in: header
        description: 412 unless the key has one of these tags, or with `*` exists
        schema: {$ref: "#/components/schemas/Tags"}
      - name: If-None-Match
        in: header
        description: 304 for a read and 412 for a write if the key has one of these tags, or with `*` exists
        schema: {$ref: "#/components/schemas/Tags"}
    get:
      operationId: kv_get
      summary: Read a key; 404 if it is absent
      description: Takes at most one of `at`, `at_least` and `pin`
      parameters:
        - {name: at, in: query, schema: {$ref: "#/components/schemas/Commit"}}
        - {name: at_least, in: query, schema: {$ref: "#/components/schemas/Commit"}}
        - {name: pin, in: query, schema: {type: string}, description: An id or a name}
        - {name: raw, in: query, schema: {type: boolean}, description: Only the value}
      responses:
        "200":
          description: The entry, or with `raw` its value
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            Tidemark-Confirmed: {schema: {$ref: "#/components/schemas/Confirmed"}}
          content:
            application/json: {schema: {anyOf: [{$ref: "#/components/schemas/Got"}, {$ref: "#/components/schemas/Value"}]}}
            text/plain: {schema: {type: string}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "304":
          description: The key matches If-None-Match
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: kv_put
      summary: Write a key
      parameters:
        - {name: lease, in: query, schema: {$ref: "#/components/schemas/LeaseId"}}
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content:
          application/json: {schema: {$ref: "#/components/schemas/Value"}}
          text/plain: {schema: {type: string}}
          application/octet-stream: {schema: {type: string, format: binary}}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: kv_delete
      summary: Delete a key
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/get:
    post:
      operationId: get
      summary: Read a key; `entry` is null if it is absent
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [key]
              allOf:
                - $ref: "#/components/schemas/OneView"
              properties:
                key: {$ref: "#/components/schemas/Key"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Got"}
        default: {$ref: "#/components/responses/Error"}
  /v1/scan:
    post:
      operationId: scan
      summary: List or count a range of keys
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              allOf:
                - $ref: "#/components/schemas/OneView"
                - $ref: "#/components/schemas/OneRange"
              properties:
                prefix: {$ref: "#/components/schemas/Bytes"}
                from: {$ref: "#/components/schemas/Bytes"}
                to: {$ref: "#/components/schemas/Key"}
                reverse: {type: boolean}
                keys_only: {type: boolean}
                count_only: {type: boolean}
                limit: {$ref: "#/components/schemas/Limit"}
                cursor: {$ref: "#/components/schemas/Cursor"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Entries"}
        default: {$ref: "#/components/responses/Error"}
  /v1/query:
    post:
      operationId: query
      summary: List or count the keys in a range of an index
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [index]
              allOf:
                - $ref: "#/components/schemas/OneView"
                - $ref: "#/components/schemas/OneIndexRange"
              properties:
                index: {$ref: "#/components/schemas/Name"}
                equals: {$ref: "#/components/schemas/Scalar"}
                from: {$ref: "#/components/schemas/Scalar"}
                to: {$ref: "#/components/schemas/Scalar"}
                reverse: {type: boolean}
                keys_only: {type: boolean}
                count_only: {type: boolean}
                limit: {$ref: "#/components/schemas/Limit"}
                cursor: {$ref: "#/components/schemas/Cursor"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Entries"}
        default: {$ref: "#/components/responses/Error"}
  /v1/history:
    post:
      operationId: history
      summary: List a key's versions, newest first
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [key]
              allOf:
                - $ref: "#/components/schemas/OneView"
              properties:
                key: {$ref: "#/components/schemas/Key"}
                limit: {$ref: "#/components/schemas/Limit"}
                cursor: {$ref: "#/components/schemas/Cursor"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/History"}
        default: {$ref: "#/components/responses/Error"}
  /v1/changes:
    post:
      operationId: changes
      summary: Wait for the commits above `after` that touch a range
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              allOf:
                - $ref: "#/components/schemas/OneView"
                - $ref: "#/components/schemas/OneRange"
              properties:
                after: {$ref: "#/components/schemas/Commit"}
                prefix: {$ref: "#/components/schemas/Bytes"}
                from: {$ref: "#/components/schemas/Bytes"}
                to: {$ref: "#/components/schemas/Key"}
                limit: {$ref: "#/components/schemas/Limit"}
                cursor: {$ref: "#/components/schemas/Cursor"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Changes"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: changes_stream
      summary: Follow a range as server-sent events, one for each commit
      description: Takes `prefix`, or `from` and `to`
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: from, in: query, schema: {type: string}}
        - {name: to, in: query, schema: {type: string, minLength: 1}}
        - {name: cluster, in: query, schema: {$ref: "#/components/schemas/Cluster"}}
        - {name: after, in: query, schema: {$ref: "#/components/schemas/Commit"}}
        - {name: heartbeat_ms, in: query, schema: {type: integer, minimum: 100, maximum: 3600000, default: 15000}}
        - name: Last-Event-ID
          in: header
          description: Overrides `after`, unless it is empty
          schema: {anyOf: [{$ref: "#/components/schemas/Commit"}, {type: string, maxLength: 0}]}
      responses:
        "200":
          description: A stream of events. The data of each is a CommitChanges, with the commit as its id, or an Error
          content:
            text/event-stream:
              schema:
                type: object
                properties:
                  event: {type: string, enum: [message, error]}
                  data: {type: string}
                  id: {type: string, pattern: "^[0-9]+$"}
                  retry: {type: integer}
        default: {$ref: "#/components/responses/Error"}
  /v1/log:
    post:
      operationId: log
      summary: List commits, newest first
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              allOf:
                - $ref: "#/components/schemas/OneView"
              properties:
                until_ms: {$ref: "#/components/schemas/Count"}
                limit: {$ref: "#/components/schemas/Limit"}
                cursor: {$ref: "#/components/schemas/Cursor"}
                at: {$ref: "#/components/schemas/Commit"}
                at_least: {$ref: "#/components/schemas/Commit"}
                pin: {$ref: "#/components/schemas/Pin"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Log"}
        default: {$ref: "#/components/responses/Error"}
  /v1/digest:
    post:
      operationId: digest
      summary: Hash everything that a view shows
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Read"}
      responses:
        "200": {$ref: "#/components/responses/Digest"}
        default: {$ref: "#/components/responses/Error"}
  /v1/begin:
    post:
      operationId: begin
      summary: Pin a view on this node
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Read"}
      responses:
        "200": {$ref: "#/components/responses/Begun"}
        default: {$ref: "#/components/responses/Error"}
  /v1/release:
    post:
      operationId: release
      summary: Let go of a pin from `begin`
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [pin]
              properties:
                pin: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/readers:
    post:
      operationId: readers
      summary: List the pins that readers hold on this node
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Request"}
      responses:
        "200": {$ref: "#/components/responses/Readers"}
        default: {$ref: "#/components/responses/Error"}
  /v1/put:
    post:
      operationId: put
      summary: Write a key
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [key, value]
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
              properties:
                key: {$ref: "#/components/schemas/Key"}
                value: {$ref: "#/components/schemas/Value"}
                lease: {$ref: "#/components/schemas/LeaseId"}
                if: {$ref: "#/components/schemas/Conditions"}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/delete:
    post:
      operationId: delete
      summary: Delete a key
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [key]
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
              properties:
                key: {$ref: "#/components/schemas/Key"}
                if: {$ref: "#/components/schemas/Conditions"}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/commit:
    post:
      operationId: commit
      summary: Apply writes together, or not at all
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
                - $ref: "#/components/schemas/ReadsAtSnapshot"
              properties:
                writes: {type: array, maxItems: 100000, items: {$ref: "#/components/schemas/Write"}}
                snapshot: {$ref: "#/components/schemas/Commit"}
                reads: {type: array, maxItems: 100000, items: {$ref: "#/components/schemas/ReadCheck"}}
                if: {$ref: "#/components/schemas/Conditions"}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/index_create:
    post:
      operationId: index_create
      summary: Build an index
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name, field]
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
              properties:
                name: {$ref: "#/components/schemas/Name"}
                prefix: {$ref: "#/components/schemas/Bytes"}
                field: {$ref: "#/components/schemas/Field"}
                unique: {type: boolean}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/index_drop:
    post:
      operationId: index_drop
      summary: Remove an index
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Drop"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/index_list:
    post:
      operationId: index_list
      summary: List the indexes
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Read"}
      responses:
        "200": {$ref: "#/components/responses/Indexes"}
        default: {$ref: "#/components/responses/Error"}
  /v1/pin_create:
    post:
      operationId: pin_create
      summary: Keep a view under a name, on every node
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
              properties:
                name: {$ref: "#/components/schemas/Name"}
                at: {$ref: "#/components/schemas/Commit"}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/pin_drop:
    post:
      operationId: pin_drop
      summary: Remove a named pin
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Drop"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/pin_list:
    post:
      operationId: pin_list
      summary: List the named pins
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Read"}
      responses:
        "200": {$ref: "#/components/responses/Pins"}
        default: {$ref: "#/components/responses/Error"}
  /v1/lease_grant:
    post:
      operationId: lease_grant
      summary: Start a lease
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ttl_ms]
              allOf:
                - $ref: "#/components/schemas/WholeRetry"
              properties:
                ttl_ms: {type: integer, format: int64, minimum: 1, maximum: 31622400000}
                session: {$ref: "#/components/schemas/Name"}
                seq: {$ref: "#/components/schemas/Id"}
                done: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/lease_renew:
    post:
      operationId: lease_renew
      summary: Start a lease's time again
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/OfLease"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/lease_revoke:
    post:
      operationId: lease_revoke
      summary: End a lease and delete its keys
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/OfLease"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/vacuum:
    post:
      operationId: vacuum
      summary: Move the horizon; `to` overrides retention, never a pin
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Vacuum"}
      responses:
        "200": {$ref: "#/components/responses/Vacuumed"}
        default: {$ref: "#/components/responses/Error"}
  /v1/checkpoint:
    post:
      operationId: checkpoint
      summary: Write a checkpoint on this node
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Request"}
      responses:
        "200": {$ref: "#/components/responses/Written"}
        default: {$ref: "#/components/responses/Error"}
  /v1/verify:
    post:
      operationId: verify
      summary: Have the members compare digests and read their files
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Request"}
      responses:
        "200": {$ref: "#/components/responses/Verified"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backup:
    post:
      operationId: backup
      summary: Open a backup of this node, to be fetched with `backup_read`
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                at_least: {$ref: "#/components/schemas/Commit"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Backup"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backup_read:
    post:
      operationId: backup_read
      summary: Fetch a page of a backup; the last page ends it
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [backup]
              properties:
                backup: {$ref: "#/components/schemas/Count"}
                offset: {$ref: "#/components/schemas/Count"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/BackupPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/status:
    post:
      operationId: status
      summary: Describe this node and its cluster
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Request"}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: status_get
      summary: The same as POST
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Error"}
  /v1/member_add:
    post:
      operationId: member_add
      summary: Add a node to the cluster
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id, peer]
              properties:
                id: {$ref: "#/components/schemas/MemberId"}
                peer: {$ref: "#/components/schemas/Peer"}
                learner: {type: boolean}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/member_promote:
    post:
      operationId: member_promote
      summary: Give a learner a vote
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/OfMember"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/member_update:
    post:
      operationId: member_update
      summary: Change a member's peer address
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id, peer]
              properties:
                id: {$ref: "#/components/schemas/MemberId"}
                peer: {$ref: "#/components/schemas/Peer"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/member_remove:
    post:
      operationId: member_remove
      summary: Take a node out of the cluster
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/OfMember"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/transfer:
    post:
      operationId: transfer
      summary: Hand the leadership to another voter
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                id: {$ref: "#/components/schemas/MemberId"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
                cluster: {$ref: "#/components/schemas/Cluster"}
                token: {$ref: "#/components/schemas/Token"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /admin/mvcc/readers:
    get:
      operationId: mvcc_readers
      summary: The same as `readers`
      responses:
        "200": {$ref: "#/components/responses/Readers"}
        default: {$ref: "#/components/responses/Error"}
  /admin/mvcc/vacuum:
    get:
      operationId: mvcc_vacuum
      summary: The horizon, and what vacuum has done and has left to do
      responses:
        "200": {$ref: "#/components/responses/VacuumState"}
        default: {$ref: "#/components/responses/Error"}
  /admin/mvcc/vacuum/trigger:
    post:
      operationId: mvcc_vacuum_trigger
      summary: The same as `vacuum`
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Vacuum"}
      responses:
        "200": {$ref: "#/components/responses/Vacuumed"}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      responses:
        "200":
          description: Prometheus's text format
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      operationId: health
      security: []
      summary: Whether this node's process works, with or without a leader
      responses:
        "200": {$ref: "#/components/responses/Health"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      operationId: readiness
      security: []
      summary: Whether this node can serve a linearizable read; 503 if not
      parameters:
        - {name: timeout_ms, in: query, schema: {type: integer, minimum: 0, maximum: 3600000, default: 900}}
      responses:
        "200": {$ref: "#/components/responses/Readiness"}
        default: {$ref: "#/components/responses/Error"}
  /:
    get:
      operationId: page
      security: []
      summary: The status page
      responses:
        "200":
          description: The page
          content: {text/html: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: Needed if the node has tokens. security.md lists the role of each operation
  parameters:
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: Sent again with the same operation and key, a write gets its first answer
      schema: {type: string, minLength: 1}
  headers:
    ETag:
      description: Names the commit that last wrote the key, and the cluster
      schema: {type: string, pattern: '^"[!#-~]+"$'}

  responses:
    Error:
      description: A refusal. http.md lists the status code of each
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Got:
      description: The key at a view
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Got"}
    Entries:
      description: A page of entries, or with `count_only` a count
      content:
        application/json:
          schema:
            type: object
            required: [view]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
              count: {$ref: "#/components/schemas/Count"}
              cursor: {type: string}
    History:
      description: A page of versions
      content:
        application/json:
          schema:
            type: object
            required: [view, entries]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              entries: {type: array, items: {$ref: "#/components/schemas/Change"}}
              cursor: {type: string}
    Changes:
      description: Whole commits; `view` is the next `after`
      content:
        application/json:
          schema:
            type: object
            required: [view, commits]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              commits: {type: array, items: {$ref: "#/components/schemas/CommitChanges"}}
              cursor: {type: string}
    Log:
      description: A page of commits
      content:
        application/json:
          schema:
            type: object
            required: [view, commits]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              commits: {type: array, items: {$ref: "#/components/schemas/CommitInfo"}}
              cursor: {type: string}
    Digest:
      description: The hash, in hexadecimal
      content:
        application/json:
          schema:
            type: object
            required: [view, digest]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              digest: {type: string}
    Begun:
      description: The view and its pin
      content:
        application/json:
          schema:
            type: object
            required: [view, pin]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              pin: {$ref: "#/components/schemas/Count"}
    Readers:
      description: The pins, oldest first
      content:
        application/json:
          schema:
            type: object
            required: [readers]
            properties:
              readers: {type: array, items: {$ref: "#/components/schemas/Reader"}}
    Indexes:
      description: The indexes
      content:
        application/json:
          schema:
            type: object
            required: [view, indexes]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              indexes: {type: array, items: {$ref: "#/components/schemas/Index"}}
    Pins:
      description: The named pins
      content:
        application/json:
          schema:
            type: object
            required: [view, pins]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              confirmed: {$ref: "#/components/schemas/Confirmed"}
              pins: {type: array, items: {$ref: "#/components/schemas/NamedPin"}}
    Backup:
      description: The backup's id, the node that holds it, and its size
      content:
        application/json:
          schema:
            type: object
            required: [backup, node, bytes]
            properties:
              backup: {$ref: "#/components/schemas/Count"}
              node: {$ref: "#/components/schemas/Count"}
              bytes: {$ref: "#/components/schemas/Count"}
    BackupPage:
      description: At most 1 MiB of the file
      content:
        application/json:
          schema:
            type: object
            required: [data]
            properties:
              data: {$ref: "#/components/schemas/Base64"}
    Written:
      description: The commit, with `results` for `add`, `view` for a pin, and `lease` or `ttl_ms`
      content:
        application/json:
          schema:
            type: object
            required: [commit]
            properties:
              commit: {$ref: "#/components/schemas/Commit"}
              results: {type: array, items: {$ref: "#/components/schemas/Value"}}
              view: {$ref: "#/components/schemas/Commit"}
              lease: {$ref: "#/components/schemas/LeaseId"}
              ttl_ms: {$ref: "#/components/schemas/Count"}
              leader: {$ref: "#/components/schemas/Count"}
    Vacuumed:
      description: The new horizon
      content:
        application/json:
          schema:
            type: object
            required: [horizon]
            properties:
              horizon: {$ref: "#/components/schemas/Commit"}
              leader: {$ref: "#/components/schemas/Count"}
    Done:
      description: It is done
      content:
        application/json:
          schema:
            type: object
            properties:
              leader: {$ref: "#/components/schemas/Count"}
    Status:
      description: The node and its cluster
      content:
        application/json:
          schema:
            type: object
            required: [cluster, id, role, term, leader, commit, horizon, members, version, format, certificates, stats]
            properties:
              cluster: {type: string, nullable: true}
              id: {$ref: "#/components/schemas/Count"}
              role: {$ref: "#/components/schemas/Role"}
              term: {$ref: "#/components/schemas/Count"}
              leader: {type: integer, nullable: true}
              commit: {$ref: "#/components/schemas/Commit"}
              horizon: {$ref: "#/components/schemas/Commit"}
              members: {type: array, items: {$ref: "#/components/schemas/Member"}}
              version: {type: string}
              format: {$ref: "#/components/schemas/Format"}
              certificates:
                type: array
                items:
                  type: object
                  required: [setting, expires_ms]
                  properties:
                    setting: {type: string}
                    expires_ms: {$ref: "#/components/schemas/Count"}
              stats:
                type: object
                additionalProperties: true
                properties:
                  rollbacks: {$ref: "#/components/schemas/Count"}
    Verified:
      description: Each member's verdict
      content:
        application/json:
          schema:
            type: object
            required: [view, nodes]
            properties:
              view: {$ref: "#/components/schemas/Commit"}
              nodes:
                type: array
                items:
                  type: object
                  required: [id, verdict, digest]
                  properties:
                    id: {$ref: "#/components/schemas/Count"}
                    verdict:
                      type: string
                      enum: [agrees, differs, damaged, unconfirmed, unchecked, unreachable]
                    digest: {type: string, nullable: true}
    VacuumState:
      description: This node's figures
      content:
        application/json:
          schema:
            type: object
            required: [commit, horizon, versions, version_log_bytes, readers, vacuum_passes]
            properties:
              commit: {$ref: "#/components/schemas/Commit"}
              horizon: {$ref: "#/components/schemas/Commit"}
              versions: {$ref: "#/components/schemas/Count"}
              version_log_bytes: {$ref: "#/components/schemas/Count"}
              log_high_water_bytes: {$ref: "#/components/schemas/Count"}
              readers: {$ref: "#/components/schemas/Count"}
              reader_max_age_ms: {$ref: "#/components/schemas/Count"}
              vacuum_passes: {$ref: "#/components/schemas/Count"}
              versions_swept: {$ref: "#/components/schemas/Count"}
              retention_shortened: {$ref: "#/components/schemas/Count"}
    Health:
      description: It works
      content:
        application/json:
          schema:
            type: object
            required: [id, role]
            properties:
              id: {$ref: "#/components/schemas/Count"}
              role: {$ref: "#/components/schemas/Role"}
    Readiness:
      description: It is ready
      content:
        application/json:
          schema:
            type: object
            required: [view]
            properties:
              view: {$ref: "#/components/schemas/Commit"}

  schemas:
    Count: {type: integer, format: int64, minimum: 0}
    Commit: {type: integer, format: int64, minimum: 0, description: A commit id}
    Role: {type: string, enum: [leader, follower, candidate, learner]}
    Format: {type: integer, minimum: 1}
    Confirmed:
      type: boolean
      description: >-
        In a read at a pin's name, and in an empty reply to `changes` whose view can move: whether
        the node confirmed with a leader and a majority that it is up to date
    Value: {nullable: true, description: "Any JSON, with http.md's escapes for bytes and the like"}
    Scalar:
      anyOf:
        - {type: string, nullable: true}
        - {type: number}
        - {type: boolean}
        - $ref: "#/components/schemas/Base64"
        - $ref: "#/components/schemas/SpecialFloat"
    Base64:
      type: object
      additionalProperties: false
      required: [$base64]
      properties: {$base64: {type: string, format: byte}}
    SpecialFloat:
      type: object
      additionalProperties: false
      required: [$float]
      properties: {$float: {type: string, enum: [nan, inf, -inf]}}
    Bytes: {oneOf: [{type: string}, {$ref: "#/components/schemas/Base64"}]}
    Key:
      description: At most 4096 bytes
      oneOf:
        - {type: string, minLength: 1}
        - type: object
          additionalProperties: false
          required: [$base64]
          properties: {$base64: {type: string, format: byte, minLength: 4}}
    Tags:
      type: string
      example: '"9191ba84ac563e11-42"'
      pattern: '^(\*|(W/)?"[!#-~]*"(, ?(W/)?"[!#-~]*")*)$'

    # The fields of requests.
    Timeout: {type: integer, minimum: 0, maximum: 3600000, default: 5000}
    Cluster: {type: string, pattern: "^[0-9a-f]{16}$", description: The id from `status`}
    Token: {type: string, maxLength: 255, description: In place of the header Authorization}
    Id: {type: integer, format: int64, minimum: 1}
    LeaseId: {type: integer, format: uint64, minimum: 1, maximum: 18446744073709551615}
    MemberId: {type: integer, format: int64, minimum: 1, maximum: 4294967295}
    Name: {type: string, minLength: 1, maxLength: 255}
    Field: {type: string, maxLength: 255, pattern: '^[^.]+(\.[^.]+)*$'}
    Peer: {type: string, maxLength: 255, pattern: '^((tls\+)?tcp://[!-~]+:[0-9]+|ipc://[!-~]+)$'}
    Pin: {oneOf: [{$ref: "#/components/schemas/Count"}, {$ref: "#/components/schemas/Bytes"}]}
    Limit: {type: integer, format: int64, minimum: 1, default: 1000}
    Cursor: {type: string, minLength: 1, description: As a reply gave it}
    Conditions: {type: array, maxItems: 100000, items: {$ref: "#/components/schemas/Condition"}}

    # Which fields go together.
    OneView:
      not: {anyOf: [{required: [at, at_least]}, {required: [at, pin]}, {required: [at_least, pin]}]}
    OneRange:
      not: {anyOf: [{required: [prefix, from]}, {required: [prefix, to]}]}
    OneIndexRange:
      not: {anyOf: [{required: [equals, from]}, {required: [equals, to]}]}
    WholeRetry:
      description: "`done` is below `seq`, and none of the three goes with Idempotency-Key"
      anyOf:
        - required: [session, seq]
        - not: {anyOf: [{required: [session]}, {required: [seq]}, {required: [done]}]}
    ReadsAtSnapshot:
      anyOf:
        - required: [snapshot]
        - properties: {reads: {maxItems: 0}}

    # Requests that several operations share. One schema cannot extend another that is closed.
    Request:
      type: object
      additionalProperties: false
      properties:
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}
    Read:
      type: object
      additionalProperties: false
      allOf:
        - $ref: "#/components/schemas/OneView"
      properties:
        at: {$ref: "#/components/schemas/Commit"}
        at_least: {$ref: "#/components/schemas/Commit"}
        pin: {$ref: "#/components/schemas/Pin"}
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}
    Drop:
      type: object
      additionalProperties: false
      required: [name]
      allOf:
        - $ref: "#/components/schemas/WholeRetry"
      properties:
        name: {$ref: "#/components/schemas/Name"}
        session: {$ref: "#/components/schemas/Name"}
        seq: {$ref: "#/components/schemas/Id"}
        done: {$ref: "#/components/schemas/Count"}
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}
    OfLease:
      type: object
      additionalProperties: false
      required: [lease]
      allOf:
        - $ref: "#/components/schemas/WholeRetry"
      properties:
        lease: {$ref: "#/components/schemas/LeaseId"}
        session: {$ref: "#/components/schemas/Name"}
        seq: {$ref: "#/components/schemas/Id"}
        done: {$ref: "#/components/schemas/Count"}
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}
    OfMember:
      type: object
      additionalProperties: false
      required: [id]
      properties:
        id: {$ref: "#/components/schemas/MemberId"}
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}
    Vacuum:
      type: object
      additionalProperties: false
      allOf:
        - $ref: "#/components/schemas/WholeRetry"
      properties:
        to: {$ref: "#/components/schemas/Commit"}
        session: {$ref: "#/components/schemas/Name"}
        seq: {$ref: "#/components/schemas/Id"}
        done: {$ref: "#/components/schemas/Count"}
        timeout_ms: {$ref: "#/components/schemas/Timeout"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        token: {$ref: "#/components/schemas/Token"}

    # The parts of a commit.
    Write:
      anyOf:
        - $ref: "#/components/schemas/Put"
        - $ref: "#/components/schemas/Delete"
        - $ref: "#/components/schemas/DeleteRange"
        - $ref: "#/components/schemas/Add"
        - $ref: "#/components/schemas/Patch"
    Put:
      type: object
      additionalProperties: false
      required: [op, key, value]
      properties:
        op: {type: string, enum: [put]}
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        lease: {$ref: "#/components/schemas/LeaseId"}
    Delete:
      type: object
      additionalProperties: false
      required: [op, key]
      properties:
        op: {type: string, enum: [delete]}
        key: {$ref: "#/components/schemas/Key"}
    DeleteRange:
      type: object
      additionalProperties: false
      required: [op]
      allOf:
        - $ref: "#/components/schemas/OneRange"
      properties:
        op: {type: string, enum: [delete_range]}
        prefix: {$ref: "#/components/schemas/Bytes"}
        from: {$ref: "#/components/schemas/Bytes"}
        to: {$ref: "#/components/schemas/Key"}
    Add:
      type: object
      additionalProperties: false
      required: [op, key, by]
      properties:
        op: {type: string, enum: [add]}
        key: {$ref: "#/components/schemas/Key"}
        by: {type: number}
        field: {$ref: "#/components/schemas/Field"}
    Patch:
      type: object
      additionalProperties: false
      required: [op, key]
      properties:
        op: {type: string, enum: [patch]}
        key: {$ref: "#/components/schemas/Key"}
        set: {type: object, additionalProperties: true, description: Each name is a Field}
        unset: {type: array, maxItems: 100000, items: {$ref: "#/components/schemas/Field"}}
    ReadCheck:
      anyOf:
        - $ref: "#/components/schemas/KeyRead"
        - $ref: "#/components/schemas/RangeRead"
        - $ref: "#/components/schemas/IndexRead"
    KeyRead:
      type: object
      additionalProperties: false
      required: [key]
      properties:
        key: {$ref: "#/components/schemas/Key"}
    RangeRead:
      type: object
      additionalProperties: false
      allOf:
        - $ref: "#/components/schemas/OneRange"
      properties:
        prefix: {$ref: "#/components/schemas/Bytes"}
        from: {$ref: "#/components/schemas/Bytes"}
        to: {$ref: "#/components/schemas/Key"}
    IndexRead:
      type: object
      additionalProperties: false
      required: [index]
      allOf:
        - $ref: "#/components/schemas/OneIndexRange"
      properties:
        index: {$ref: "#/components/schemas/Name"}
        equals: {$ref: "#/components/schemas/Scalar"}
        from: {$ref: "#/components/schemas/Scalar"}
        to: {$ref: "#/components/schemas/Scalar"}
    Condition:
      type: object
      additionalProperties: false
      required: [key]
      oneOf: [{required: [commit]}, {required: [version]}, {required: [value]}, {required: [exists]}]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        commit: {$ref: "#/components/schemas/Commit"}
        version: {$ref: "#/components/schemas/Count"}
        value: {$ref: "#/components/schemas/Value"}
        exists: {type: boolean}

    # The parts of replies.
    Entry:
      type: object
      required: [key, commit, created, version]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        commit: {$ref: "#/components/schemas/Commit"}
        created: {$ref: "#/components/schemas/Commit"}
        version: {$ref: "#/components/schemas/Count"}
        lease: {$ref: "#/components/schemas/LeaseId"}
    Got:
      type: object
      required: [view, entry]
      properties:
        view: {$ref: "#/components/schemas/Commit"}
        confirmed: {$ref: "#/components/schemas/Confirmed"}
        entry: {nullable: true, allOf: [{$ref: "#/components/schemas/Entry"}]}
    Deletion:
      type: object
      required: [key, commit, deleted]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        commit: {$ref: "#/components/schemas/Commit"}
        deleted: {type: boolean, enum: [true]}
    Change:
      oneOf:
        - $ref: "#/components/schemas/Entry"
        - $ref: "#/components/schemas/Deletion"
    CommitChanges:
      type: object
      required: [commit, entries]
      properties:
        commit: {$ref: "#/components/schemas/Commit"}
        entries: {type: array, items: {$ref: "#/components/schemas/Change"}}
        partial: {type: boolean}
    CommitInfo:
      type: object
      required: [commit, time_ms, writes]
      properties:
        commit: {$ref: "#/components/schemas/Commit"}
        time_ms: {$ref: "#/components/schemas/Count"}
        writes: {$ref: "#/components/schemas/Count"}
    Reader:
      type: object
      required: [pin, view, age_ms, idle_ms, client]
      properties:
        pin: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Commit"}
        age_ms: {$ref: "#/components/schemas/Count"}
        idle_ms: {$ref: "#/components/schemas/Count"}
        client: {type: string}
    Index:
      type: object
      required: [name, prefix, field, unique, state]
      properties:
        name: {type: string}
        prefix: {$ref: "#/components/schemas/Bytes"}
        field: {type: string}
        unique: {type: boolean}
        state: {type: string, enum: [building, ready]}
    NamedPin:
      type: object
      required: [name, view]
      properties:
        name: {type: string}
        view: {$ref: "#/components/schemas/Commit"}
    Member:
      type: object
      required: [id, peer, client, http, etcd, voter, reachable, commit, role, lag, format]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        peer: {type: string, nullable: true}
        client: {type: string, nullable: true}
        http: {type: string, nullable: true}
        etcd: {type: string, nullable: true, description: Where it serves etcd's API}
        voter: {type: boolean}
        reachable: {type: boolean, nullable: true}
        commit: {type: integer, format: int64, nullable: true, description: As last heard}
        role:
          type: string
          nullable: true
          enum: [leader, follower, candidate, learner, null]
          description: Null if it is unreachable, or no leader is known
        lag:
          type: integer
          format: int64
          nullable: true
          description: Commits behind the newest that the answering node knows of; null if unknown
        format: {type: integer, nullable: true, description: The newest that it reads}
    Error:
      type: object
      required: [error, message]
      properties:
        error:
          type: string
          enum: [bad_request, too_large, unauthorized, forbidden, not_found, conflict,
                 unique_violation, condition_failed, snapshot_too_old, overloaded, no_space,
                 not_caught_up, unavailable, unknown_outcome]
        message: {type: string}
        key: {$ref: "#/components/schemas/Key"}
        keys: {type: array, items: {$ref: "#/components/schemas/Key"}}
        index: {type: string}
        write: {$ref: "#/components/schemas/Count"}
        condition: {$ref: "#/components/schemas/Count"}
        horizon: {$ref: "#/components/schemas/Commit"}
        view: {$ref: "#/components/schemas/Commit"}
        confirmed: {$ref: "#/components/schemas/Confirmed"}
        cluster: {type: string}
        leader: {$ref: "#/components/schemas/Count"}
