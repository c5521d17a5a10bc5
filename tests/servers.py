"""S3 on loopback, behind a proxy that counts bytes and injects faults."""

import contextlib
import http.client
import http.server
import os
import socket
import struct
import subprocess
import threading
import time
import urllib.request

KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy-secret"}
ENVIRONMENT = KEYS | {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_MAX_ATTEMPTS": "1",
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def moto(_):
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    yield port
    server.stop()


@contextlib.contextmanager
def seaweed(folder):
    port, flags = free_port(), "-ip 127.0.0.1 -ip.bind 127.0.0.1 -s3 -s3.port.iceberg 0"
    flags += " -master.telemetry=false -master.volumeSizeLimitMB 64 -volume.max 100"
    for part in ("master", "volume", "filer"):
        flags += f" -{part}.port {free_port()} -{part}.port.grpc {free_port()}"
    flags += f" -s3.port {port} -s3.port.grpc {free_port()}"
    command = [os.environ["F0_WEED"], "server", "-dir", str(folder), *flags.split()]
    with subprocess.Popen(command, env=os.environ | KEYS, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(600):
                try:
                    urllib.request.urlopen(f"http://127.0.0.1:{port}/status", timeout=1).close()
                    break
                except OSError:
                    time.sleep(0.2)
            yield port
        finally:
            server.kill()


class Proxy(http.server.ThreadingHTTPServer):
    """`fault(method, path)` may answer "503", "reset" or "short". `sent` counts objects' bytes."""

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.sent, self.fault = target, 0, lambda method, path: None
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self.command, self.path)
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return
        status, headers, data = 503, [("Content-Length", "0")], b""
        if fault != "503":
            with contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", self.server.target)
            ) as to:
                to.request(
                    self.command,
                    self.path,
                    body,
                    {k: v for k, v in self.headers.items() if k != "Expect"},
                )
                answer = to.getresponse()
                status, headers, data = answer.status, answer.getheaders(), answer.read()
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("transfer-encoding", "connection", "content-length"):
                self.send_header(name, value)
        length = dict(headers).get("Content-Length", 0) if self.command == "HEAD" else len(data)
        self.send_header("Content-Length", length)
        self.end_headers()
        self.server.sent += len(data) * ("?" not in self.path)
        self.close_connection = fault == "short"
        self.wfile.write(data[: len(data) // 2] if fault == "short" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass
