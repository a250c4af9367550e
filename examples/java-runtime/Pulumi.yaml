name: java-runtime
description: A JDK behind a licence cookie, trimmed into an image
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
