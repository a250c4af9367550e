# Deploys main to accept, and then to production. Keep SSH_KEY and SSH_KNOWN_HOSTS in GitHub environments of those names.
name: Deploy
on:
  push:
    branches: [main, master]
permissions:
  contents: read
# A release that is under way is never cancelled.
concurrency: deploy
jobs:
  accept:
    environment: accept
    runs-on: ubuntu-latest
    steps: &steps
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: pulumi/actions@v6
      - run: npm ci
      - run: |
          umask 077; mkdir -p ~/.ssh
          printf '%s\n' "$SSH_KEY" >~/.ssh/id_ed25519
          printf '%s\n' "$SSH_KNOWN_HOSTS" >~/.ssh/known_hosts
        env:
          SSH_KEY: ${{ secrets.SSH_KEY }}
          SSH_KNOWN_HOSTS: ${{ secrets.SSH_KNOWN_HOSTS }}
      - run: pulumi up --yes --skip-preview --diff --stack "$GITHUB_JOB"
        env:
          # For state in a bucket, set this variable, and add the bucket's credentials here.
          PULUMI_BACKEND_URL: ${{ secrets.PULUMI_BACKEND_URL || vars.PULUMI_BACKEND_URL }}
          PULUMI_ACCESS_TOKEN: ${{ secrets.PULUMI_ACCESS_TOKEN }}
          PULUMI_CONFIG_PASSPHRASE: ${{ secrets.PULUMI_CONFIG_PASSPHRASE }}
  production:
    needs: accept
    environment: production
    runs-on: ubuntu-latest
    steps: *steps
