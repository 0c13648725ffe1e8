"""What an SDK sends through the daemon is what it sends straight to a Collector."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from rig import SIGNALS, Lab, records

HERE = Path(__file__).parent
SENDERS: dict[str, list[str | Path]] = {
    "python http": [sys.executable, HERE / "send.py", "http"],
    "python grpc": [sys.executable, HERE / "send.py", "grpc"],
    "javascript json": ["node", HERE / "send.mjs"],
}


@pytest.mark.parametrize("sender", SENDERS)
def test_it_passes_untouched(lab: Lab, sender: str) -> None:
    direct, behind = lab.collector(), lab.collector()
    daemon = lab.daemon(f"--forward-base={behind.url}", "--forward-content=strip")
    subprocess.run([*SENDERS[sender], direct.url_for(sender.split()[1]), daemon.url], check=True)
    daemon.settle()
    expected, found = (sorted(collector.written(), key=json.dumps) for collector in (direct, behind))
    assert all(records(expected, signal) for signal in SIGNALS)
    assert found == expected
