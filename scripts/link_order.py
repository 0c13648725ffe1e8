"""Writes link-order.txt, which build.rs reads, from the functions that a daemon runs under callgrind.

Run it on both builds, with their symbols:

    export CARGO_PROFILE_RELEASE_STRIP=false
    cargo build --release && cargo build --profile dist
    python scripts/link_order.py target/{release,dist}/gemini-otel-interceptor
"""

import gzip
import json
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "tests/fixtures/gemini-cli"
CAPTURES = ["chat-0.72.0", "long-0.72.0", "subagents-0.72.0"]
# A symbol ends in a hash that changes with each build, and its beginning is enough to find it by.
HASH = re.compile(r"(?<=17h)[0-9a-f]{16}E.*|\.(llvm|part|isra|constprop|cold)\b.*")
NAME_CHARS = 100
# About what it costs to call a function that lies apart from the others.
STRAY_BYTES = 48_000
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Collector(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["content-length"]))
        self.wfile.write(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def wait_for(url: str, daemon: subprocess.Popen[bytes]) -> None:
    while daemon.poll() is None:
        try:
            HTTP.open(f"{url}/health").read()
            return
        except OSError:
            time.sleep(0.2)
    sys.exit("the daemon has exited; check that the binary runs under valgrind")


def play(url: str, capture: str) -> None:
    for line in gzip.decompress((FIXTURES / f"{capture}.requests.jsonl.gz").read_bytes()).splitlines():
        recorded = json.loads(line)
        # In chunks, as the CLI sends it.
        body = iter([recorded["body"].encode()])
        HTTP.open(urllib.request.Request(url + recorded["path"], body, {"content-type": "application/json"})).read()


def functions_run(binary: str, captures: list[str], collector: str) -> set[str]:
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as home:
        profile = Path(home, "profile")
        command = ["valgrind", "-q", "--tool=callgrind", "--demangle=no", "--compress-strings=no"]
        command += ["--trace-children=yes", f"--callgrind-out-file={profile}"]
        command += [binary, f"--port={port}", f"--forward-base={collector}"]
        command += ["--turn-idle-end-ms=300", "--session-idle-end-ms=700", "--forward-conversation=new"]
        daemon = subprocess.Popen(command, env={"HOME": home, "PATH": "/usr/bin"}, stdout=subprocess.DEVNULL)
        try:
            wait_for(url, daemon)
            for capture in captures:
                play(url, capture)
            # Long enough for sessions to end, and for the store to be tidied.
            time.sleep(6)
        finally:
            daemon.terminate()
            daemon.wait()
        return set(re.findall(r"^fn=([^'\n]+)", profile.read_text(), re.MULTILINE))


def names_in(binary: str, functions: set[str]) -> dict[str, int]:
    """For each name of a function that was run, the bytes that listing it would save."""
    # Identical functions share an address, and their section can have the name of any of them.
    by_place = defaultdict(set)
    for line in subprocess.check_output(["nm", "--defined-only", "--print-size", binary], text=True).splitlines():
        match line.split():
            case [address, size, "t" | "T", symbol]:
                by_place[address, int(size, 16)].add(symbol)
    savings: dict[str, int] = defaultdict(int)
    run = set()
    for (_, length), symbols in by_place.items():
        names = {HASH.sub("", symbol)[:NAME_CHARS] for symbol in symbols}
        has_run = bool(symbols & functions)
        run |= names if has_run else set()
        for name in names:
            # All instances of a generic function share its name, and move with it.
            savings[name] += STRAY_BYTES if has_run else -length
    return {name: savings[name] for name in run}


def worth_listing(binaries: list[str], captures: list[str], collector: str) -> set[str]:
    savings: Counter[str] = Counter()
    for binary in binaries:
        savings.update(names_in(binary, functions_run(binary, captures, collector)))
    return {name for name, saved in savings.items() if saved > 0}


def main(binaries: list[str]) -> None:
    server = ThreadingHTTPServer(("127.0.0.1", 0), Collector)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    collector = f"http://127.0.0.1:{server.server_port}"
    at_start = worth_listing(binaries, [], collector)
    at_work = worth_listing(binaries, CAPTURES, collector)
    lines = ["# Written by link_order.py. What runs at the start:", *sorted(at_start)]
    lines += ["", "# What runs once telemetry comes:", *sorted(at_work - at_start)]
    (HERE / "link-order.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1:])
