name: website
description: A base image, a generated site, and the image that serves it
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
