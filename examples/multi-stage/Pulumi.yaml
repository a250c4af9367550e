name: multi-stage
description: A build stage whose toolchain stays out of the image
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
