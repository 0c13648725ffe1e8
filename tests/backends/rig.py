"""Starts the daemon and the backends on loopback, and stops them again."""

import gzip
import itertools
import json
import os
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ["TEST_CACHE"])
PROGRAM = os.environ.get("INTERCEPTOR", PROJECT / "target/debug/gemini-otel-interceptor")
OTELCOL = CACHE / "otelcol/collector/otelcol"
VERSIONS = dict(line.split() for line in (PROJECT / "tests/recorder/versions").read_text().splitlines())
ALL_AGENTS = f"--agents={','.join(VERSIONS)}"
SIGNALS = ("traces", "logs", "metrics")
PORTS = itertools.count(15_000)
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", next(PORTS)))
            return probe.getsockname()[1]


def until(what: str, found: Callable[[], Any]) -> Any:
    """The limit is only there to end a test that has failed."""
    for _ in range(1500):
        with suppress(OSError):
            if result := found():
                return result
        time.sleep(0.1)
    raise AssertionError(f"gave up waiting for {what}")


def call(url: str, body: str | None = None) -> Any:
    request = urllib.request.Request(url, body.encode() if body else None, {"content-type": "application/json"})
    with DIRECT.open(request, timeout=60) as response:
        return json.load(response)


def fixture(name: str, ending: str) -> Path:
    """A name is AGENT/SCENARIO, or only the scenario for Gemini CLI."""
    agent, _, scenario = name.rpartition("/")
    agent = agent or "gemini-cli"
    return PROJECT / f"tests/fixtures/{agent}/{scenario}-{VERSIONS[agent]}.{ending}"


def capture(name: str) -> list[dict]:
    lines = gzip.decompress(fixture(name, "requests.jsonl.gz").read_bytes())
    return [json.loads(line) for line in lines.splitlines()]


def truth(name: str) -> dict:
    return json.loads(fixture(name, "truth.json").read_text())


def true_tokens(name: str) -> tuple[int, int]:
    """The input and the output that the scripted model counted."""
    tokens = [call["tokens"] for call in truth(name)["calls"]]
    return sum(count["input"] for count in tokens), sum(count["output"] + count["thoughts"] for count in tokens)


def play(name: str, url: str) -> None:
    for request in capture(name):
        call(url + request["path"], request["body"])


def records(requests: list[dict], signal: str) -> list[dict]:
    kind, field = {"traces": ("Spans", "spans"), "logs": ("Logs", "logRecords"), "metrics": ("Metrics", "metrics")}[
        signal
    ]
    groups = (group for request in requests for group in request.get(f"resource{kind}", []))
    return [record for group in groups for scope in group[f"scope{kind}"] for record in scope[field]]


@dataclass
class Server:
    process: subprocess.Popen
    folder: Path
    url: str
    grpc_url: str = ""

    def url_for(self, protocol: str) -> str:
        return self.grpc_url if protocol == "grpc" else self.url

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(60)


class Daemon(Server):
    def settle(self) -> dict[str, dict]:
        """Waits until every session has ended and all is sent. Gives each signal's counts."""

        def idle_status() -> Any:
            status = call(f"{self.url}/status")
            return status["open_sessions"] == 0 and status["backlog_bytes"] == 0 and status

        return {lane["signal"]: lane for lane in until("an idle daemon", idle_status)["destinations"]}

    def sessions(self) -> list[dict]:
        return call(f"{self.url}/api/sessions")["sessions"]


class Collector(Server):
    def written(self) -> list[dict]:
        """Stops it, and gives the requests that its file exporter wrote."""
        self.stop()
        return [json.loads(line) for line in (self.folder / "out.jsonl").read_bytes().splitlines()]


class Lab(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folders = (folder / str(number) for number in itertools.count())

    def start(
        self, command: Sequence[Any], port: int, config: Any = None, **env: Any
    ) -> tuple[subprocess.Popen, Path, str]:
        folder = next(self.folders)
        folder.mkdir()
        (folder / "config.yaml").write_text(json.dumps(config))
        variables = {name: str(value) for name, value in {"HOME": folder, "PATH": os.environ["PATH"], **env}.items()}
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)

        def listens() -> bool:
            assert process.poll() is None, (folder / "log").read_text()
            socket.create_connection(("127.0.0.1", port)).close()
            return True

        until(str(command[0]), listens)
        return process, folder, f"http://127.0.0.1:{port}"

    def daemon(self, *flags: str) -> Daemon:
        port = free_port()
        return Daemon(*self.start([PROGRAM, f"--port={port}", "--session-idle-end-ms=3000", *flags], port))

    def collector(self, exporters: dict | None = None) -> Collector:
        exporters = exporters or {"file": {"path": "out.jsonl"}}
        return Collector(*self.otlp_server(OTELCOL, exporters, SIGNALS, {}))

    def otlp_server(
        self, program: Path, exporters: dict, signals: Sequence[str], extensions: dict
    ) -> tuple[subprocess.Popen, Path, str, str]:
        ports = {"grpc": free_port(), "http": free_port()}
        config = {
            "extensions": extensions,
            "receivers": {
                "otlp": {"protocols": {name: {"endpoint": f"127.0.0.1:{port}"} for name, port in ports.items()}}
            },
            "exporters": exporters,
            "service": {
                "extensions": list(extensions),
                "telemetry": {"metrics": {"level": "none"}},
                "pipelines": {signal: {"receivers": ["otlp"], "exporters": list(exporters)} for signal in signals},
            },
        }
        started = self.start([program, "--config=config.yaml"], ports["http"], config, OTEL_TRACES_SAMPLER="always_off")
        return *started, f"http://127.0.0.1:{ports['grpc']}"
