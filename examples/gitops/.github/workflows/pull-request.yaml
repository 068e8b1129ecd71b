name: Pull request

on: pull_request

permissions:
  contents: read

# A push cancels the run for the previous one, so that an older plan does not replace a newer one.
concurrency:
  group: review-${{ github.event.pull_request.number }}
  cancel-in-progress: true

env:
  # The folders that are each read together with `base`.
  ENVIRONMENTS: staging production

jobs:
  # `grantry test` runs the proposed config's plugins, so this job gets no secret and no right to write.
  check:
    name: Check and test
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false

      # Set both as repository variables, to the release archive that the servers run. It holds the bundled plugins too.
      - &install
        name: Install Grantry
        env:
          URL: ${{ vars.GRANTRY_URL }}
          SHA256: ${{ vars.GRANTRY_SHA256 }}
        run: |
          curl --fail --silent --show-error --location --output "$RUNNER_TEMP/grantry.tar.gz" "$URL"
          echo "$SHA256  $RUNNER_TEMP/grantry.tar.gz" | sha256sum --check
          mkdir "$RUNNER_TEMP/grantry"
          tar -xzf "$RUNNER_TEMP/grantry.tar.gz" -C "$RUNNER_TEMP/grantry" --strip-components=1
          echo "$RUNNER_TEMP/grantry/bin" >> "$GITHUB_PATH"

      - name: Check
        run: |
          for environment in $ENVIRONMENTS; do
            echo "Checking $environment"
            grantry check --config base --config "$environment" --format github
          done

      - name: Test
        run: |
          for environment in $ENVIRONMENTS; do
            echo "Testing $environment"
            grantry test --config base --config "$environment"
          done

  # This job may write a comment, so do not add a step that runs plugins or scripts of the pull request. `grantry plan`
  # runs none. The job does not wait for `check`, so a reviewer sees the plan also when that fails.
  plan:
    name: Plan
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pull-requests: write
    steps:
      # GitHub checks out the result of merging the pull request. That commit's first parent is the target branch.
      - uses: actions/checkout@v5
        with:
          fetch-depth: 2
          persist-credentials: false

      - *install

      - name: Plan
        env:
          COMMIT: ${{ github.event.pull_request.head.sha }}
        run: |
          failed=0
          for environment in $ENVIRONMENTS; do
            plan="$RUNNER_TEMP/plan-$environment.md"
            status=0
            grantry plan --config base --config "$environment" --against-ref 'HEAD^1' --format markdown > "$plan" || status=$?
            # With status 4 a team is held back, and the plan says so.
            if [ "$status" != 0 ] && [ "$status" != 4 ]; then
              echo "**There is no plan.** The log of the job \"Plan\" has the errors." > "$plan"
              failed=1
            fi
          done

          # Prints the plans, which share the given number of bytes equally.
          report() {
            share=$(($1 / $(wc -w <<< "$ENVIRONMENTS")))
            echo "What merging $COMMIT would change:"
            for environment in $ENVIRONMENTS; do
              plan="$RUNNER_TEMP/plan-$environment.md"
              printf '\n## %s\n\n' "$environment"
              if [ "$(wc -c < "$plan")" -le "$share" ]; then
                cat "$plan"
              else
                # The last line is dropped, because in a partial line a client's name could turn into markup.
                head -c "$share" "$plan" | sed '$d'
                printf '\n**This plan is cut short.** %s\n' "$2"
              fi
            done
          }
          # GitHub accepts 65,536 characters in a comment, and 1 MiB in a summary.
          report 60000 "The summary of the workflow's run has more." > "$RUNNER_TEMP/comment.md"
          report 1000000 "Run \`grantry plan --against-ref\` to see all of it." >> "$GITHUB_STEP_SUMMARY"
          exit "$failed"

      # This runs after a failed plan too, so that the plan of an earlier push does not stay up.
      - name: Comment
        if: ${{ !cancelled() }}
        env:
          TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}
          FROM_FORK: ${{ github.event.pull_request.head.repo.full_name != github.repository }}
          MARKER: <!-- grantry plan -->
        run: |
          cd "$RUNNER_TEMP"
          [ -f comment.md ] || echo "**There is no plan.** The job \"Plan\" has failed." > comment.md
          issues="$GITHUB_API_URL/repos/$GITHUB_REPOSITORY/issues"
          api() {
            curl --silent --show-error --output reply.json \
              --header "Authorization: Bearer $TOKEN" --header "Accept: application/vnd.github+json" "$@"
          }

          # Anybody can write the marker, so the comment must also be the workflow's own.
          own='.user.login == "github-actions[bot]" and (.body | startswith(env.MARKER))'
          for ((page = 1; ; page++)); do
            api --fail "$issues/$NUMBER/comments?per_page=100&page=$page"
            id=$(jq "first(.[] | select($own) | .id)" reply.json)
            if [ -n "$id" ] || [ "$(jq length reply.json)" -lt 100 ]; then break; fi
          done
          if [ -n "$id" ]; then
            target=(--request PATCH "$issues/comments/$id")
          else
            target=(--request POST "$issues/$NUMBER/comments")
          fi

          jq --raw-input --slurp '{body: (env.MARKER + "\n" + .)}' comment.md > request.json
          status=$(api --write-out '%{http_code}' --header "Content-Type: application/json" \
            --data-binary @request.json "${target[@]}")
          if [ "$status" = 403 ] && [ "$FROM_FORK" = true ]; then
            echo "::notice::A pull request from a fork cannot get a comment. The plan is in the summary of this run."
          elif [ "$status" != 200 ] && [ "$status" != 201 ]; then
            echo "::error::GitHub refused the comment with status $status: $(jq .message reply.json)"
            exit 1
          fi
