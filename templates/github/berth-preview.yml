# Keeps the plan in a comment on each pull request. It needs no deploy key: the runner has Compose.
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
    # A fork gets no secrets, so it cannot read the state.
    if: github.event.pull_request.head.repo.full_name == github.repository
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
          PULUMI_ACCESS_TOKEN: ${{ secrets.PULUMI_ACCESS_TOKEN }}
          PULUMI_CONFIG_PASSPHRASE: ${{ secrets.PULUMI_CONFIG_PASSPHRASE }}
