name: home-automation
description: A Compose stack that starts in order at boot
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
