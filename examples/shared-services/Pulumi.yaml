name: shared-services
description: A generated password, a shared network and volume, and a command after each release
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
