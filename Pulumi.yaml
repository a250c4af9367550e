name: shop
description: A sample shop, deployed with Berth
runtime: nodejs
main: stacks/index.ts
stackConfigDir: stacks
plugins:
  providers:
    - name: berth
      path: bin
