"""Counts its visitors in Redis. It needs the database from its first moment, as many apps do."""

import os
import socket
from http.server import BaseHTTPRequestHandler, HTTPServer


def redis(command):
    with socket.create_connection((os.environ["DB_HOST"], 6379)) as connection, connection.makefile() as answers:
        connection.sendall(f"AUTH {os.environ['DB_PASSWORD']}\r\n{command}\r\n".encode())
        answers.readline()
        return answers.readline()[1:].strip()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        with open("/etc/greeting") as greeting:
            body = redis("PING") if self.path == "/health" else f"{greeting.read().strip()} {redis('INCR visits')}"
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body.encode())


print("The database says", redis("PING"))
HTTPServer(("", 8000), Handler).serve_forever()
