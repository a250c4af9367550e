import os
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

VERSION = os.environ["VERSION"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        time.sleep(0.1)
        self.send_response(500 if VERSION == "broken" else 200)
        self.end_headers()
        self.wfile.write(VERSION.encode())


server = ThreadingHTTPServer(("", 8000), Handler)
# When it is stopped, it takes no new request and completes those that it has.
server.daemon_threads = False
signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=server.shutdown).start())
with server:
    server.serve_forever()
