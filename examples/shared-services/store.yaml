services:
  redis:
    command: [sh, -c, 'echo "requirepass $$REDIS_PASSWORD" | exec redis-server -']
    environment: [REDIS_PASSWORD]
    networks: [backend]
    volumes: ["snapshots:/data"]
