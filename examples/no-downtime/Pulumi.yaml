name: no-downtime
description: A server behind nginx, upgraded with no failed request
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
