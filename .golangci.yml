version: "2"
run:
  tests: true
  timeout: 8m
  build-tags: [slurm, memory]
linters:
  default: standard
  enable:
    - copyloopvar
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      # Text for people: a failed write to the terminal has nowhere to be reported.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    staticcheck:
      # !(x > 0) is deliberate throughout: it is the range check that NaN fails.
      checks: [all, -QF1001]
  exclusions:
    rules:
      # Must and Near stand in every other line of the tests of mathematics.
      - path: _test\.go
        text: dot.imports
        source: internal/testmodels
formatters:
  enable: [gofmt, goimports]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
