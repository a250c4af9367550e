name: swarm
description: Three replicas and a proxy on each node of a Docker Swarm
runtime: nodejs
main: index.ts
plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin
