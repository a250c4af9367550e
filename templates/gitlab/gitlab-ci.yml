# Previews merge requests, deploys the default branch, and checks for drift in a scheduled pipeline.
# Variables: PULUMI_ACCESS_TOKEN, PULUMI_CONFIG_PASSPHRASE and GITLAB_TOKEN (scope api), and as protected files SSH_KEY
# and SSH_KNOWN_HOSTS. For state in a bucket, set PULUMI_BACKEND_URL and the bucket's credentials in place of the first.
default:
  image: node:22-trixie
  before_script:
    - apt-get update -qq && apt-get install -y -qq --no-install-recommends docker-cli docker-compose
    - curl -fsSL https://get.pulumi.com | sh
    - export PATH="$HOME/.pulumi/bin:$PATH"
    - npm ci

.ssh: &ssh
  - install -d -m 700 ~/.ssh
  - install -m 600 "$SSH_KEY" ~/.ssh/id_ed25519
  # OpenSSH cannot load a key that has lost its last newline.
  - echo >>~/.ssh/id_ed25519
  - install -m 600 "$SSH_KNOWN_HOSTS" ~/.ssh/known_hosts

preview:
  rules:
    # A fork gets no variables, so it cannot read the state.
    - if: $CI_PIPELINE_SOURCE == "merge_request_event" && $CI_MERGE_REQUEST_SOURCE_PROJECT_ID == $CI_MERGE_REQUEST_PROJECT_ID
  script:
    # 2 means that there are changes.
    - node_modules/.bin/berth plan --stack accept --stack production --comment || [ $? -eq 2 ]

accept: &deploy
  stage: deploy
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  environment: $CI_JOB_NAME
  resource_group: $CI_JOB_NAME
  script:
    - *ssh
    - pulumi up --yes --skip-preview --diff --stack "$CI_JOB_NAME"

production:
  <<: *deploy
  needs: [accept]

drift:
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule"
  script:
    - *ssh
    - node_modules/.bin/berth plan --refresh --stack accept --stack production
