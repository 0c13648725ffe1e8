# Gemini CLI in a CI job, with its session inside the trace of the workflow run.
# Copy it to .github/workflows, and set these in the repository:
#   variable INTERCEPTOR_GIT  the git URL of gemini-otel-interceptor
#   variable OTLP_ENDPOINT    your collector, over OTLP/HTTP
#   secret GEMINI_API_KEY
name: Review

on: workflow_dispatch

permissions:
  contents: read

jobs:
  review:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 2
          persist-credentials: false

      - name: Install
        env:
          INTERCEPTOR_GIT: ${{ vars.INTERCEPTOR_GIT }}
        run: |
          cargo install --locked --git "$INTERCEPTOR_GIT" gemini-otel-interceptor
          npm install --global @google/gemini-cli@0.72.0

      - name: Start the daemon
        env:
          OTLP_ENDPOINT: ${{ vars.OTLP_ENDPOINT }}
        run: |
          gemini-otel-interceptor setup --no-service --join-traceparent --forward-base "$OTLP_ENDPOINT"
          gemini-otel-interceptor >"$RUNNER_TEMP/interceptor.log" 2>&1 &
          echo "INTERCEPTOR_PID=$!" >>"$GITHUB_ENV"
          curl --silent --fail --retry 10 --retry-delay 1 --retry-connrefused http://127.0.0.1:4322/health

      # These are the ids that the Collector's `github` receiver gives the span of this run.
      # If something else traces your CI, use its traceparent. A parent that never arrives can hide the trace.
      - name: Name the parent span
        run: |
          run=$GITHUB_RUN_ID$GITHUB_RUN_ATTEMPT
          trace_id=$(printf '%st' "$run" | sha256sum | cut -c 1-32)
          span_id=$(printf '%ss' "$run" | sha256sum | cut -c 17-32)
          echo "OTEL_RESOURCE_ATTRIBUTES=traceparent=00-$trace_id-$span_id-01" >>"$GITHUB_ENV"

      - name: Review the last commit
        env:
          GEMINI_API_KEY: ${{ secrets.GEMINI_API_KEY }}
          GEMINI_CLI_TRUST_WORKSPACE: "true"
        run: git show | gemini -p "Review this commit."

      # The runner's disk goes with the job. SIGINT ends every session, and flushes for up to 4 s.
      - name: Send the trace
        if: always() && env.INTERCEPTOR_PID
        run: |
          kill -INT "$INTERCEPTOR_PID"
          timeout 10 tail --pid "$INTERCEPTOR_PID" -f /dev/null
          cat "$RUNNER_TEMP/interceptor.log"
