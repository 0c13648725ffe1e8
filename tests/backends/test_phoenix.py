import json
from collections import Counter
from collections.abc import Callable

import pytest
from rig import ALL_AGENTS, CACHE, PROJECT, VERSIONS, Lab, call, free_port, play, true_tokens, truth, until

SESSIONS = """{ projects { edges { node { sessions(first: 9) { edges { node {
  sessionId numTraces firstInput { value } lastOutput { value }
  tokenUsage { prompt completion } costSummary { total { cost } }
  traces(first: 9) { edges { node { spans(first: 100) { edges { node { spanKind input { value } output { value } } } } } } }
} } } } } } }"""


def start_phoenix(lab: Lab) -> str:
    port = free_port()
    settings = {
        "HOST": "127.0.0.1",
        "PORT": port,
        "GRPC_PORT": free_port(),
        "TELEMETRY_ENABLED": "false",
        "ALLOW_EXTERNAL_RESOURCES": "false",
    }
    env = {f"PHOENIX_{name}": value for name, value in settings.items()}
    return lab.start([CACHE / "python/bin/phoenix", "serve"], port, None, **env)[2]


def nodes(connection: dict) -> list[dict]:
    return [edge["node"] for edge in connection["edges"]]


def spans_of(session: dict) -> list[dict]:
    return [span for trace in nodes(session["traces"]) for span in nodes(trace["spans"])]


def tokens_of(session: dict) -> tuple[int, int]:
    return session["tokenUsage"]["prompt"], session["tokenUsage"]["completion"]


def is_priced(session: dict) -> bool:
    return bool(session["costSummary"]["total"]["cost"])


def sessions_in(phoenix: str, spans: int, is_ready: Callable[[dict], bool] = bool) -> dict[str, dict]:
    """Phoenix stores spans in the background, so this waits for all of them."""

    def complete() -> dict[str, dict]:
        projects = nodes(call(f"{phoenix}/graphql", json.dumps({"query": SESSIONS}))["data"]["projects"])
        sessions = {session["sessionId"]: session for project in projects for session in nodes(project["sessions"])}
        has_all = sum(len(spans_of(session)) for session in sessions.values()) == spans
        return sessions if has_all and all(map(is_ready, sessions.values())) else {}

    return until("every span", complete)


@pytest.mark.parametrize(
    "flags", [[], [f"--config={PROJECT}/examples/phoenix/config.toml"]], ids=["defaults", "example"]
)
def test_it_reads_kinds_sessions_text_tokens_and_cost(lab: Lab, flags: list[str]) -> None:
    phoenix = start_phoenix(lab)
    # Phoenix has its own price table, in which this model's price has no end.
    prices = "--prices=[{model='gemini-2.5-pro', input=1.25, cached_input=0.125, output=10}]"
    daemon = lab.daemon(*flags, prices, f"--forward-base={phoenix}", "--destinations=")
    for name in ["subagents", "mention"]:
        play(name, daemon.url)
    lanes = daemon.settle()
    assert [list(lane["dropped"]) for lane in lanes.values()] == [[], ["unsupported"], ["unsupported"]]
    sessions = sessions_in(phoenix, lanes["traces"]["delivered"], is_priced)

    for name, last_answer in [("subagents", "Both reviews are in."), ("mention", "It sets a date.")]:
        turns, calls = truth(name)["turns"], truth(name)["calls"]
        [ours] = [session for session in daemon.sessions() if session["first_prompt"] == turns[0]["prompt"]]
        session = sessions[ours["id"]]
        assert session["numTraces"] == (len(turns) if flags else 1)
        assert (session["firstInput"], session["lastOutput"]) == ({"value": turns[0]["prompt"]}, {"value": last_answer})
        assert tokens_of(session) == true_tokens(name)
        assert session["costSummary"]["total"]["cost"] == pytest.approx(ours["cost_usd"])
        kinds = Counter(span["spanKind"] for span in spans_of(session))
        assert kinds["llm"] == len(calls) and kinds["tool"] >= len(truth(name)["tools"]) and "unknown" not in kinds
        assert kinds["agent"] == len(turns) + len({call["agent"] for call in calls} - {None})
        assert all(span["input"] and span["output"] for span in spans_of(session) if span["spanKind"] != "tool")


def test_a_session_of_each_agent_has_the_true_tokens(lab: Lab) -> None:
    phoenix = start_phoenix(lab)
    daemon = lab.daemon(f"--forward-base={phoenix}", ALL_AGENTS)
    for agent in VERSIONS:
        play(f"{agent}/subagents", daemon.url)
    sessions = sessions_in(phoenix, daemon.settle()["traces"]["delivered"])
    assert len(sessions) == len(VERSIONS)

    ids = {session["agent"]: session["id"] for session in daemon.sessions()}
    for agent in VERSIONS:
        name, session = f"{agent}/subagents", sessions[ids[agent]]
        kinds = Counter(span["spanKind"] for span in spans_of(session))
        assert (session["numTraces"], tokens_of(session)) == (1, true_tokens(name)), agent
        assert kinds["llm"] == len(truth(name)["calls"]) and "unknown" not in kinds, agent
