# docs/weekly-job.md lists the variables, the secrets and the environment that this needs.
name: Train

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:
    inputs:
      log:
        description: The offer log, as a path in the repository. By default, the secret COAT_OFFER_LOG.
        type: string
      config:
        description: The config, as a path in the repository. By default, coat.toml.
        type: string
      promote:
        description: Change live prices, by promoting what is proven and trying the rest.
        type: boolean
        default: false

permissions:
  contents: read

# Values reach the scripts as variables, so that none can be read as shell code.
env:
  COAT_URL: ${{ vars.COAT_URL }}

jobs:
  train:
    runs-on: ubuntu-latest
    # Each product has a config, and so a group, of its own.
    concurrency: train-${{ inputs.config || 'coat.toml' }}
    steps:
      - name: Keep prices out of a public repository
        env:
          VISIBILITY: ${{ github.event.repository.visibility }}
        run: |
          if [ "$VISIBILITY" = public ]; then
            echo "Anyone could read your prices in this job's log and artifact. Run it in a private repository." >&2
            exit 2
          fi
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install
        run: pip install --constraint requirements.lock .
      - name: Train
        env:
          LOG: ${{ inputs.log || secrets.COAT_OFFER_LOG }}
          CONFIG: ${{ inputs.config || 'coat.toml' }}
          COAT_TOKEN: ${{ secrets.COAT_PUBLISHER_TOKEN }}
        run: |
          coat train --config "$CONFIG" --out run --refine-live --url "$COAT_URL" \
            -- "${LOG:?Set the secret COAT_OFFER_LOG, or give a log.}"
      # A market that fails makes the job fail, but the others are still reported and published.
      - name: Keep the run and its report
        if: ${{ !cancelled() && hashFiles('run/run.json') }}
        uses: actions/upload-artifact@v7
        with:
          name: run
          path: run
          overwrite: true
      - name: Compare with the live policies
        if: ${{ !cancelled() && hashFiles('run/run.json') }}
        env:
          COAT_TOKEN: ${{ secrets.COAT_PUBLISHER_TOKEN }}
        run: coat summary run --url "$COAT_URL" >> "$GITHUB_STEP_SUMMARY"
      - name: Publish
        if: ${{ !cancelled() && hashFiles('run/run.json') }}
        env:
          COAT_TOKEN: ${{ secrets.COAT_PUBLISHER_TOKEN }}
        run: coat publish run --url "$COAT_URL"

  promote:
    needs: train
    # Prices change only on request. The environment alone asks nobody, unless the plan allows required reviewers.
    if: ${{ inputs.promote || github.event_name == 'schedule' && vars.COAT_PROMOTE == 'true' }}
    runs-on: ubuntu-latest
    environment: production
    # A newer run of the product withdraws one that still waits for approval, so that old prices cannot replace new ones.
    concurrency:
      group: promote-${{ inputs.config || 'coat.toml' }}
      cancel-in-progress: true
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install
        run: pip install --constraint requirements.lock .
      - uses: actions/download-artifact@v8
        with:
          name: run
          path: run
      - name: Promote what is proven, and try the rest
        env:
          COAT_TOKEN: ${{ secrets.COAT_ADMIN_TOKEN }}
          CHALLENGE: ${{ vars.COAT_CHALLENGE || '0.25' }}
        run: |
          coat publish run --promote --challenge "$CHALLENGE" --taper \
            --reason "Promoted by workflow run $GITHUB_RUN_ID" --url "$COAT_URL"
