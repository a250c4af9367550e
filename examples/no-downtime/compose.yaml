services:
  proxy:
    image: nginx:1.26
    restart: unless-stopped
    ports: ["${PORT}:80"]
    volumes: ["./proxy.conf:/etc/nginx/conf.d/default.conf:ro"]

  web:
    image: python:3.13-slim
    restart: unless-stopped
    command: python3 /app/server.py
    environment:
      VERSION: ${VERSION}
    volumes: ["./server.py:/app/server.py:ro"]
    healthcheck:
      test: ["CMD", "python3", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/')"]
      interval: 3s
      retries: 2
