import json
import subprocess
from pathlib import Path

import pytest
from rig import OTELCOL, PROGRAM, PROJECT, SIGNALS, Lab, capture, play, records, truth

PROTOCOLS = ["http/protobuf", "http/json", "grpc"]


def assert_is_the_subagents_session(session: dict) -> None:
    calls = truth("subagents")["calls"]
    assert (session["turns"], session["calls"]) == (1, len(calls))
    assert session["input_tokens"] == sum(call["tokens"]["input"] for call in calls)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_it_takes_every_record_of_every_signal(lab: Lab, protocol: str) -> None:
    collector = lab.collector()
    daemon = lab.daemon(f"--forward-base={collector.url_for(protocol)}", f"--forward-protocol={protocol}")
    play("chat", daemon.url)
    lanes, written = daemon.settle(), collector.written()
    sent = [json.loads(request["body"]) for request in capture("chat")]
    for signal in SIGNALS:
        assert lanes[signal]["dropped"] == {}
        assert len(records(written, signal)) == lanes[signal]["delivered"] > 0
        assert signal == "traces" or len(records(written, signal)) == len(records(sent, signal))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_it_sends_into_the_daemon(lab: Lab, protocol: str) -> None:
    daemon = lab.daemon("--forward-base=none")
    exporter = {"endpoint": daemon.url, "sending_queue": {"enabled": False}}
    if protocol == "grpc":
        exporters = {"otlp_grpc": {**exporter, "tls": {"insecure": True}}}
    else:
        exporters = {"otlp_http": {**exporter, "encoding": "json" if protocol == "http/json" else "proto"}}
    play("subagents", lab.collector(exporters).url)
    daemon.settle()
    [session] = daemon.sessions()
    assert_is_the_subagents_session(session)


def test_its_file_can_be_imported(lab: Lab) -> None:
    collector = lab.collector()
    play("subagents", collector.url)
    collector.stop()
    command = [PROGRAM, "import", "--print", "--json", collector.folder / "out.jsonl"]
    [tree] = json.loads(subprocess.check_output(command, env={"HOME": str(collector.folder)}))
    assert_is_the_subagents_session(tree["session"])


def test_the_examples_are_valid(tmp_path: Path) -> None:
    examples = list(PROJECT.glob("examples/*/collector.yaml"))
    assert examples
    for example in examples:
        env = {"HOME": str(tmp_path), "GATEWAY_TOKEN": "token", "GOOGLE_CLOUD_PROJECT": "project"}
        subprocess.run([OTELCOL, "validate", f"--config={example}"], env=env, check=True)
