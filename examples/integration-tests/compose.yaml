# The stack as it is deployed. Tests get a copy with names, ports and volumes of its own.
services:
  web:
    build: src
    container_name: counter
    init: true
    ports: ["8080:8000"]
    depends_on: [redis]

  redis:
    image: redis:8
    command: redis-server --protected-mode no
    volumes: ["counts:/data"]

volumes:
  counts:
