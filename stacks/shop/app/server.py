"""A shop with two products, which counts its visits in Redis."""

import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

VERSION = "v1"
PRODUCTS = ["anchor", "rope"]


def count_visit() -> int:
    password = Path("/run/secrets/redis-password").read_bytes()
    with socket.create_connection(("redis", 6379), timeout=2) as redis, redis.makefile("rb") as replies:
        redis.sendall(b"*2\r\n$4\r\nAUTH\r\n$%d\r\n%s\r\nINCR visits\r\n" % (len(password), password))
        replies.readline()
        return int(replies.readline()[1:])


class Shop(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if self.path == "/products":
            body = f"products: {', '.join(PRODUCTS)}\n"
        else:
            body = f"shop {VERSION}, visit {count_visit()}\n"
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body.encode())


print(f"shop {VERSION} is listening")
ThreadingHTTPServer(("", 8000), Shop).serve_forever()
