"""Stores on loopback, behind a proxy that counts bytes and injects faults.

Each server is given a folder, and yields its port. All but moto are programs that .ci/run installs,
and names in the environment.
"""

import contextlib
import http.client
import http.server
import itertools
import json
import os
import socket
import struct
import subprocess
import tempfile
import threading
import time
import urllib.error
import urllib.request

AWS_KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy-secret"}
AZURE_ACCOUNT, AZURE_KEY = "dummy", "ZHVtbXktc2VjcmV0"


# A server binds its ports seconds after they are chosen. So they lie below those that the system
# hands to other sockets, each of pytest's workers has its own, and none is chosen twice.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.count(20_000 + 100 * (_WORKER % 120))
STARTS = 3
SECONDS_TO_START = 100


def free_port():
    while True:
        port = next(_PORTS)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


@contextlib.contextmanager
def moto(_):
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    yield port
    server.stop()


@contextlib.contextmanager
def _running(command, port, path="/", environment=None):
    """Until it answers at this path, and then for as long as the block lasts."""
    environment = os.environ | (environment or {})
    with tempfile.TemporaryFile() as log:
        for _ in range(STARTS):
            with subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server:
                try:
                    if _comes_up(server, port, path):
                        yield port
                        return
                finally:
                    server.kill()
        log.seek(0)
        said = log.read()[-4000:].decode(errors="replace")
    raise RuntimeError(f"{command[0]} did not start. Its last words:\n{said}")


def _comes_up(server, port, path):
    deadline = time.time() + SECONDS_TO_START
    while server.poll() is None and time.time() < deadline:
        if _answers(port, path):
            return True
        time.sleep(0.2)
    return False


def _answers(port, path):
    try:
        urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=1).close()
    except urllib.error.HTTPError as error:
        return error.code < 500
    except OSError:
        return False
    return True


def seaweed(folder):
    """Each test has a bucket, which takes seven volumes."""
    port, flags = free_port(), "-ip 127.0.0.1 -ip.bind 127.0.0.1 -s3 -s3.port.iceberg 0"
    flags += " -master.telemetry=false -master.volumeSizeLimitMB 64 -volume.max 1000"
    for part in ("master", "volume", "filer"):
        flags += f" -{part}.port {free_port()} -{part}.port.grpc {free_port()}"
    flags += f" -s3.port {port} -s3.port.grpc {free_port()}"
    command = [os.environ["F0_WEED"], "server", "-dir", str(folder), *flags.split()]
    return _running(command, port, "/status", AWS_KEYS)


def fake_gcs(_):
    port = free_port()
    flags = f"-backend memory -scheme http -host 127.0.0.1 -port {port}"
    flags += f" -external-url http://127.0.0.1:{port}"
    return _running([os.environ["F0_FAKE_GCS"], *flags.split()], port)


def azurite(_):
    port = free_port()
    flags = f"--blobHost 127.0.0.1 --blobPort {port} --inMemoryPersistence --silent"
    flags += " --disableTelemetry --skipApiVersionCheck"
    accounts = {"AZURITE_ACCOUNTS": f"{AZURE_ACCOUNT}:{AZURE_KEY}"}
    return _running([os.environ["F0_AZURITE"], *flags.split()], port, "/", accounts)


@contextlib.contextmanager
def hadoop(folder):
    """A name node and a data node. `F0_HADOOP` is a folder of their jars."""
    port, data_port = free_port(), free_port()
    settings = {
        "fs.defaultFS": f"hdfs://127.0.0.1:{free_port()}",
        "hadoop.tmp.dir": folder,
        "dfs.replication": 1,
        "dfs.permissions.enabled": "false",
        "dfs.namenode.http-address": f"127.0.0.1:{port}",
        "dfs.datanode.hostname": "127.0.0.1",
        "dfs.datanode.address": "127.0.0.1:0",
        "dfs.datanode.ipc.address": "127.0.0.1:0",
        "dfs.datanode.http.address": f"127.0.0.1:{data_port}",
    }
    listed = "".join(
        f"<property><name>{name}</name><value>{value}</value></property>"
        for name, value in settings.items()
    )
    for name in ("core-site.xml", "hdfs-site.xml"):
        (folder / name).write_text(f"<configuration>{listed}</configuration>")
    for application in ("hdfs", "datanode", "static"):  # the jars leave the status pages out
        (folder / "webapps" / application).mkdir(parents=True)
    options = "-XX:TieredStopAtLevel=1", "--add-opens=java.base/java.lang=ALL-UNNAMED"
    java = ["java", *options, "-cp", f"{folder}:{os.environ['F0_HADOOP']}/*"]
    name_node = [*java, "org.apache.hadoop.hdfs.server.namenode.NameNode"]
    data_node = [*java, "org.apache.hadoop.hdfs.server.datanode.DataNode"]
    subprocess.run([*name_node, "-format"], check=True, capture_output=True)
    with _running(name_node, port, "/jmx"), _running(data_node, data_port, "/jmx"):
        nodes = f"http://127.0.0.1:{port}/jmx?qry=Hadoop:service=NameNode,name=FSNamesystemState"
        while not json.load(urllib.request.urlopen(nodes))["beans"][0]["NumLiveDataNodes"]:
            time.sleep(0.2)
        yield port


class Proxy(http.server.ThreadingHTTPServer):
    """`fault(method, path)` may answer "503", "reset" or "short". `sent` counts ranges' bytes."""

    def __init__(self, name, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.name, self.target = name, target
        self.sent, self.fault = 0, lambda method, path: None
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
        if "Range" in self.headers or "x-ms-range" in self.headers:
            self.server.sent += len(data)
        self.close_connection = fault == "short"
        self.wfile.write(data[: len(data) // 2] if fault == "short" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass
