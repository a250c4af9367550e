# Keeps the plan in a comment on each pull request. It has no deploy key, so it plans from Pulumi's state, and warns of that.
name: Preview
on: pull_request
permissions:
  contents: read
  pull-requests: write
concurrency:
  group: preview-${{ github.ref }}
  cancel-in-progress: true
jobs:
  plan:
    # Forks and Dependabot get no secrets, so they cannot read the state.
    if: github.event.pull_request.head.repo.full_name == github.repository && github.actor != 'dependabot[bot]'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: pulumi/actions@v6
      - run: npm ci
      # 2 means that there are changes.
      - run: node_modules/.bin/berth plan --stack accept --stack production --comment || [ $? -eq 2 ]
        env:
          GITHUB_TOKEN: ${{ github.token }}
          # For state in a bucket, set this variable, and add the bucket's credentials here.
          PULUMI_BACKEND_URL: ${{ secrets.PULUMI_BACKEND_URL || vars.PULUMI_BACKEND_URL }}
          PULUMI_ACCESS_TOKEN: ${{ secrets.PULUMI_ACCESS_TOKEN }}
          PULUMI_CONFIG_PASSPHRASE: ${{ secrets.PULUMI_CONFIG_PASSPHRASE }}
