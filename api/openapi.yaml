openapi: 3.1.0
info:
  title: Tideline
  version: "1"
  summary: Status, commands and read-only SQL for one replica.
  description: >-
    JSON bodies are {"result": …} or {"error": "…"}. A request body may be up to 1 MiB.
    The replication routes need the admin token. Queries and metrics take either token.
  license: {name: MIT, identifier: MIT}
security:
  - token: []
paths:
  /replicate/run:
    post:
      summary: Sync every table now, and wait
      description: What was committed before the call is in the replica after it, for each table whose morePagesAvailable is false.
      parameters: [{$ref: "#/components/parameters/timeout"}, {$ref: "#/components/parameters/giveUp"}]
      responses:
        "200": {$ref: "#/components/responses/Sync"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/status:
    get:
      summary: The status of every table
      responses:
        "200":
          description: The replica's status
          content:
            application/json:
              schema:
                type: object
                properties:
                  result:
                    type: object
                    properties:
                      sourceId: {type: string}
                      replica: {type: string}
                      pageSize: {type: integer}
                      tables: {type: array, items: {type: string}}
                      state: {type: array, items: {$ref: "#/components/schemas/TableStatus"}}
                      groups:
                        type: array
                        description: The group of each source that has one
                        items:
                          type: object
                          properties:
                            source_id: {type: string}
                            tables: {type: array, items: {type: string}}
                            instant_ts: {type: [integer, "null"], description: Unix milliseconds}
                            joining: {type: array, description: Members that do not stand at the instant yet, items: {type: string}}
                            held_by: {type: array, description: Consistent members that are paused or failing, items: {type: string}}
                      warnings: {type: array, description: Those that concern the replica as a whole, items: {type: string}}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables:
    post:
      summary: Check a table against its source, and replicate it
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/TableDefinition"}
      responses:
        "201": {$ref: "#/components/responses/Table"}
        "400": {$ref: "#/components/responses/Error"}
        "409": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tenants/{id}:
    parameters: [{name: id, in: path, required: true, description: "The tenant's key, as the replica has it", schema: {type: string}}]
    get:
      summary: One tenant's rows as a SQLite file, by the config's tenants
      parameters:
        - {name: If-None-Match, in: header, description: The ETag of the file that the client has, schema: {type: string}}
      responses:
        "200":
          description: The file, from one snapshot of the replica
          headers:
            ETag: {description: It changes exactly when the file's bytes do, schema: {type: string}}
          content:
            application/vnd.sqlite3: {schema: {type: string, format: binary}}
        "304": {description: The client's file is current}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}:
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      summary: One table's status
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Stop replicating a table
      parameters:
        - {name: drop, in: query, description: Delete its rows too, schema: {type: boolean, default: false}}
      responses:
        "200": {description: "The table is removed. result has table, dropped, and a warning if the config will bring the table back"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/sync:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Sync one table now, and wait
      parameters: [{$ref: "#/components/parameters/timeout"}, {$ref: "#/components/parameters/giveUp"}]
      responses:
        "200": {$ref: "#/components/responses/Sync"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/pause:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Write nothing more to a table until it is resumed
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/resume:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Go on with a paused table
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/resync:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Start a fresh copy beside the table, to be swapped in when it is whole. Kept rows are set aside
      responses:
        "200": {$ref: "#/components/responses/Table"}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/restore:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Put back the rows that a change has set aside, or drop them
      parameters:
        - {name: all, in: query, description: Also those from another database, schema: {type: boolean, default: false}}
        - {name: discard, in: query, description: Drop them all for good, schema: {type: boolean, default: false}}
      responses:
        "200":
          description: What became of the rows
          content:
            application/json:
              schema:
                type: object
                properties:
                  result:
                    type: object
                    properties:
                      table: {type: string}
                      restored: {type: integer}
                      discarded: {type: integer}
                      left: {type: integer, description: "Rows that stay aside, as their key is taken or missing, or a value has no column"}
                      otherDatabase: {type: integer, description: Rows that stay aside as they came from another database}
        default: {$ref: "#/components/responses/Error"}
  /replicate/tables/{name}/verify:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      summary: Compare a table's real rows with the source
      parameters:
        - {name: repair, in: query, description: Mend the table if it differs, schema: {type: boolean, default: false}}
      responses:
        "200":
          description: What the comparison found
          content:
            application/json:
              schema:
                type: object
                properties:
                  result: {$ref: "#/components/schemas/Verification"}
        default: {$ref: "#/components/responses/Error"}
  /query:
    post:
      summary: Read-only SQL, with each row as an object
      parameters:
        - {$ref: "#/components/parameters/fresh"}
        - {$ref: "#/components/parameters/timeout"}
      requestBody: {$ref: "#/components/requestBodies/Query"}
      responses:
        "200": {description: "result is an array of rows or, for a transaction, an array of those"}
        default: {$ref: "#/components/responses/Error"}
    options:
      summary: CORS preflight
      security: []
      responses:
        "204": {description: Any origin may call}
  /query/raw:
    post:
      summary: Read-only SQL, with each row as an array
      parameters:
        - {$ref: "#/components/parameters/fresh"}
        - {$ref: "#/components/parameters/timeout"}
      requestBody: {$ref: "#/components/requestBodies/Query"}
      responses:
        "200": {description: "result is {columns, rows, meta} or, for a transaction, an array of those"}
        default: {$ref: "#/components/responses/Error"}
    options:
      summary: CORS preflight
      security: []
      responses:
        "204": {description: Any origin may call}
  /socket:
    get:
      summary: A WebSocket for queries and change events
      description: >-
        Send {"action":"query","sql":…,"params":…} or {"action":"subscribe","tables":[…],"keys":true,"after":POSITION}.
        A change event has table, upserted, deleted, cursor and position, and may have upsertedKeys, deletedKeys, reset, rebuilt, dropped and more.
      parameters:
        - {name: token, in: query, description: For clients that cannot set a header, schema: {type: string}}
      responses:
        "101": {description: The connection is a WebSocket}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses:
        "200": {description: Prometheus's text format}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      summary: The process is alive
      security: []
      responses:
        "200": {description: Alive}
  /readyz:
    get:
      summary: Every table has its first copy
      parameters:
        - {name: maxLag, in: query, description: Also answer 503 if a table that is neither paused nor sleeping lags by more than this, schema: {type: string}}
      security: []
      responses:
        "200": {description: Ready}
        "503": {$ref: "#/components/responses/Error"}
  /openapi.yaml:
    get:
      summary: This description
      security: []
      responses:
        "200": {description: OpenAPI 3.1}
  /:
    get:
      summary: The dashboard, which asks for the admin token
      security: []
      responses:
        "200": {description: An HTML page}
  /dashboard/{file}:
    get:
      summary: The dashboard's scripts, style and icon
      security: []
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: The file}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    name: {name: name, in: path, required: true, description: The table's name in the replica, schema: {type: string}}
    timeout: {name: timeout, in: query, description: How long to wait, schema: {type: string, default: 30s}}
    fresh: {name: fresh, in: query, description: "First sync the tables that the query reads, and fail if one does not catch up", schema: {type: boolean, default: false}}
    giveUp: {name: giveUp, in: query, description: Stop waiting for a table that has been failing for this long, schema: {type: string}}
  requestBodies:
    Query:
      required: true
      content:
        application/json:
          schema:
            oneOf:
              - {$ref: "#/components/schemas/Statement"}
              - type: object
                required: [transaction]
                properties:
                  transaction: {type: array, description: Statements that share one snapshot, items: {$ref: "#/components/schemas/Statement"}}
  responses:
    Error:
      description: The cause, and what to do about it
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: {type: string}
              code:
                description: Why a query has failed. It is copying, with status 503, while a table that it reads has no whole first copy
                enum: [copying, too_slow, too_large, withheld]
              progress: {$ref: "#/components/schemas/TableStatus/properties/progress"}
    Table:
      description: The table's status
      content:
        application/json:
          schema: {type: object, properties: {result: {$ref: "#/components/schemas/TableStatus"}}}
    Sync:
      description: What each table pulled
      content:
        application/json:
          schema:
            type: object
            properties:
              result:
                type: object
                properties:
                  sourceId: {type: string}
                  startedAt: {type: integer, description: Unix milliseconds}
                  finishedAt: {type: integer, description: Unix milliseconds}
                  perTable: {type: array, items: {$ref: "#/components/schemas/TableResult"}}
  schemas:
    Statement:
      type: object
      required: [sql]
      properties:
        sql: {type: string}
        params: {type: [array, object, "null"], description: A blob is an array of bytes}
    TableDefinition:
      type: object
      additionalProperties: false
      properties:
        table: {type: string}
        sourceTable: {type: string}
        destTable: {type: string}
        source: {type: string, description: "The name of a configured source, never a URL"}
        cursorColumn: {type: string}
        primaryKey: {type: [string, array], items: {type: string}}
        columns: {type: array, items: {type: string}}
        excludeColumns: {type: [string, array], items: {type: string}}
        where: {type: string}
        mask: {type: object, additionalProperties: {type: string}}
        indexes: {type: array, items: {type: [string, array], items: {type: string}}}
        decimals: {enum: [exact, real]}
        consistent: {type: boolean}
        publication: {type: string}
        declareTypes: {type: boolean}
        allowRowSecurity: {type: boolean}
        interval: {type: [string, number]}
        schedule: {type: string}
        timezone: {type: string}
        pageSize: {type: integer}
        lookback: {type: [string, number]}
        reconcile: {type: [string, number]}
        recheck: {type: [string, number], description: "A duration, or off"}
        sleepAfter: {type: [string, number]}
    TableResult:
      type: object
      properties:
        table: {type: string}
        rowsPulled: {type: integer, description: Rows that arrived new or changed}
        rowsDeleted: {type: integer}
        rowsSetAside: {type: integer}
        cursorBefore: {type: [string, "null"]}
        cursorAfter: {type: [string, "null"]}
        morePagesAvailable: {type: boolean}
        paused: {type: boolean}
        stopped: {type: boolean, description: This discovered table is gone from the source or is skipped}
        error: {type: string}
    TableStatus:
      type: object
      properties:
        source_id: {type: string}
        table_name: {type: string}
        cursor_column: {type: [string, "null"]}
        cursor_value: {type: [string, "null"]}
        last_run_ts: {type: [integer, "null"], description: Unix milliseconds}
        last_rows_pulled: {type: integer}
        last_error: {type: [string, "null"]}
        mode: {enum: [mirrored, followed]}
        phase: {enum: [copying, syncing, idle, sleeping, paused, failing]}
        ready: {type: boolean}
        rows: {type: integer}
        rows_set_aside: {type: integer, description: Rows that wait for restore}
        rows_recovered: {type: integer, description: Rows that only a recheck has found}
        lag_seconds: {type: [number, "null"], description: An upper bound on the age of any change that the table lacks}
        where: {type: string, description: "The SQL that the rows meet, with what a subset has put there"}
        compared_ts: {type: [integer, "null"], description: When the last comparison of the whole table began in Unix milliseconds}
        consistent: {type: boolean, description: Set for a member of its source's group}
        alone_reason: {type: string, description: "Why the table does not move with the others, for good or for now"}
        way: {enum: [log, watched, polled], description: How the table learns of changes}
        way_reason: {type: string, description: Why a table with a publication does not use the log}
        progress:
          type: [object, "null"]
          properties:
            rows: {type: integer}
            total: {type: integer, description: "An estimate, or 0"}
            rows_per_second: {type: number}
        next_run_ts: {type: [integer, "null"], description: Unix milliseconds}
        next_run_reason: {$ref: "#/components/schemas/Reason"}
        protection: {type: string, description: What guards a followed table against late commits}
        warnings: {type: array, items: {type: string}}
        columns:
          type: array
          items:
            type: object
            properties:
              name: {type: string}
              affinity: {type: string}
              source_type: {type: string}
              key: {type: boolean}
              masked: {type: boolean}
        recent_passes:
          type: array
          items:
            type: object
            properties:
              finished_ts: {type: integer}
              seconds: {type: number}
              upserted: {type: integer}
              deleted: {type: integer}
              reason: {$ref: "#/components/schemas/Reason"}
        workflow_id: {type: string}
        workflow_url: {type: string}
    Reason:
      description: Why a pass ran, or will
      enum: [start, configured, asked, woken, clock, fresh, changed, log, gap, interval, schedule, recheck, reconcile, retry, joined, held]
    Verification:
      type: object
      properties:
        table: {type: string}
        equal: {type: boolean, description: No row is faulty or unjudged}
        faulty: {type: boolean, description: "There is a problem, or a row is missing, extra or different"}
        unjudged: {$ref: "#/components/schemas/Faults"}
        rows: {type: integer}
        kept: {type: integer, description: Rows that a followed table keeps after the source has deleted them}
        missing: {$ref: "#/components/schemas/Faults"}
        extra: {$ref: "#/components/schemas/Faults"}
        different: {$ref: "#/components/schemas/Faults"}
        problem: {type: string}
        repaired: {type: boolean}
        error: {type: string}
    Faults:
      type: object
      properties:
        count: {type: integer}
        keys: {type: array, maxItems: 100, items: {type: array}}
