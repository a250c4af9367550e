import socket
from http.server import BaseHTTPRequestHandler, HTTPServer


class Counter(BaseHTTPRequestHandler):
    def do_GET(self):
        with socket.create_connection(("redis", 6379)) as redis:
            redis.sendall(b"PING\r\n" if self.path == "/health" else b"INCR visits\r\n")
            answer = redis.recv(100)[1:].strip()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(answer)


HTTPServer(("", 8000), Counter).serve_forever()
