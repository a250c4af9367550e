services:
  proxy:
    image: nginx:1.26
    restart: unless-stopped
    ports: ["${PORT}:80"]
    volumes: ["./proxy.conf:/etc/nginx/conf.d/default.conf:ro"]
    depends_on: [web]

  web:
    image: shop/app # The program replaces this with the image that it builds.
    restart: unless-stopped
    init: true
    secrets: [redis-password]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8000))"]
      interval: 1s
      retries: 10
    depends_on:
      redis: { condition: service_healthy }

  redis:
    image: redis:8
    restart: unless-stopped
    # Piping the settings in keeps the password out of the host's process list.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        appendonly yes
        requirepass "$$(cat /run/secrets/redis-password)"
        END
    secrets: [redis-password]
    volumes: ["visits:/data"]
    healthcheck:
      test: REDISCLI_AUTH=$$(cat /run/secrets/redis-password) redis-cli ping | grep -q PONG
      interval: 1s
      retries: 10

volumes:
  visits:

secrets:
  redis-password:
    environment: REDIS_PASSWORD
