name: rancher-example
description: Upgrades two Rancher services together
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
