version: "2"

run:
  timeout: 20m

linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, misspell, nilerr, nolintlint, unconvert, unparam]
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [errcheck]
        text: CloseNow
  settings:
    # Imports run one way: cmd, api, worker, starter, workflows, activities, internal.
    depguard:
      rules:
        server:
          files: ["!**/internal/temporalserver/**"]
          deny:
            - {pkg: go.temporal.io/server, desc: only internal/temporalserver embeds the server}
            - {pkg: github.com/temporalio/ui-server, desc: only internal/temporalserver embeds the server}
        embedded:
          files: ["!**/cmd/**", "!**/internal/test/testbed/temporal/**", "!**/internal/temporalserver/**"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/temporalserver, desc: libraries must build without the server}
        internal:
          files: ["**/internal/**", "!**/internal/temporalserver/**", "!**/internal/test/testbed/**"]
          deny:
            - {pkg: go.temporal.io, desc: internal packages know nothing of Temporal}
            - {pkg: github.com/tideline-sync/tideline/activities, desc: imports run downwards}
        below-workflows:
          files: ["**/internal/**", "**/activities/**"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/workflows, desc: imports run downwards}
        below-starter:
          files: ["**/internal/**", "**/activities/**", "**/workflows/**"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/starter, desc: imports run downwards}
        below-worker:
          files: ["**/internal/**", "**/activities/**", "**/workflows/**", "**/starter/**"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/worker, desc: imports run downwards}
            - {pkg: github.com/tideline-sync/tideline/api, desc: imports run downwards}
        # Within internal they run: service, replicate, scheduler, catalog, pull, replica and reader, config, policy, source.
        below-service:
          files: ["**/internal/**", "!**/internal/service/**", "!**/internal/test/**", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/service, desc: imports run downwards}
        below-replicate:
          files: ["**/internal/scheduler/**", "**/internal/catalog/**", "**/internal/replicate/*/*.go", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/replicate$, desc: imports run downwards}
        below-scheduler:
          files: ["**/internal/catalog/**", "**/internal/replicate/*/*.go", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/scheduler$, desc: imports run downwards}
        below-catalog:
          files: ["**/internal/replicate/*/*.go", "**/internal/scheduler/plan/**", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/catalog, desc: imports run downwards}
        storage:
          files: ["**/internal/replica/**", "**/internal/source/**", "**/internal/config/**", "**/internal/policy/**", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/replicate, desc: the file and the sources know nothing of when and why they are used}
            - {pkg: github.com/tideline-sync/tideline/internal/scheduler, desc: the file and the sources know nothing of when and why they are used}
            - {pkg: github.com/tideline-sync/tideline/internal/catalog, desc: the file and the sources know nothing of when and why they are used}
        sources:
          files: ["**/internal/source/**", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/replica, desc: a source knows nothing of the replica}
        drivers:
          files: ["**/internal/source/**", "!**/internal/source/reader/**", "!$test"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/config, desc: a source takes plain arguments}
        workflows:
          files: ["**/workflows/**", "!$test"]
          list-mode: strict
          allow:
            - cmp
            - encoding/json
            - errors
            - fmt
            - slices
            - strings
            - time
            - go.temporal.io/sdk
            - github.com/tideline-sync/tideline/activities
            - github.com/tideline-sync/tideline/internal/scheduler/plan
        plan:
          files: ["**/internal/scheduler/plan/**", "!$test"]
          deny:
            - {pkg: context, desc: the planner does no I/O}
            - {pkg: github.com/tideline-sync/tideline/internal/replica, desc: the planner knows only its facts}
            - {pkg: github.com/tideline-sync/tideline/internal/source/reader, desc: the planner knows only its facts}
        test:
          files: ["!$test", "!**/internal/test/**"]
          deny:
            - {pkg: github.com/tideline-sync/tideline/internal/test, desc: "it is for tests, the benchmark and the trial"}

formatters:
  enable: [gofmt]
