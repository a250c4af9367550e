test:
  freePorts: true
  wait:
    redis: { log: Ready to accept connections }
    web: { http: /health }
