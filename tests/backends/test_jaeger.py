import pytest
from rig import ALL_AGENTS, CACHE, VERSIONS, Lab, Server, call, free_port, play, true_tokens, truth, until

LLM: tuple[str, list] = ("generate_content gemini-2.5-pro", [])
SUBAGENTS_TREE = (
    "invoke_workflow gemini-cli",
    [
        (
            "invoke_agent gemini-cli",
            sorted(
                [
                    LLM,
                    LLM,
                    (
                        "execute_tool invoke_agent",
                        [
                            (
                                "invoke_agent generalist",
                                sorted([LLM, LLM, ("execute_tool read_file", []), ("execute_tool complete_task", [])]),
                            )
                        ],
                    ),
                    (
                        "execute_tool invoke_agent",
                        [
                            (
                                "invoke_agent generalist",
                                sorted(
                                    [
                                        LLM,
                                        LLM,
                                        LLM,
                                        ("execute_tool read_file", []),
                                        ("execute_tool run_shell_command", []),
                                        ("execute_tool complete_task", []),
                                    ]
                                ),
                            )
                        ],
                    ),
                ]
            ),
        )
    ],
)


def start_jaeger(lab: Lab) -> tuple[Server, str]:
    query = f"127.0.0.1:{free_port()}"
    extensions = {
        "jaeger_storage": {"backends": {"store": {"memory": {"max_traces": 100}}}},
        "jaeger_query": {
            "storage": {"traces": "store"},
            "http": {"endpoint": query},
            "grpc": {"endpoint": f"127.0.0.1:{free_port()}"},
        },
    }
    exporters = {"jaeger_storage_exporter": {"trace_storage": "store"}}
    return Server(*lab.otlp_server(CACHE / "jaeger/jaeger", exporters, ["traces"], extensions)), f"http://{query}"


def traces_in(query: str) -> list[dict]:
    traces = {}
    for service in until("services", lambda: call(f"{query}/api/services")["data"]):
        for trace in call(f"{query}/api/traces?service={service}&start=1&end=4000000000000000")["data"]:
            traces[trace["traceID"]] = trace
    return list(traces.values())


def tags(span: dict) -> dict:
    return {tag["key"]: tag["value"] for tag in span["tags"]}


def children(spans: list[dict], parent: str | None) -> list:
    def parent_of(span: dict) -> str | None:
        return next((link["spanID"] for link in span["references"] if link["refType"] == "CHILD_OF"), None)

    return sorted(
        (span["operationName"], children(spans, span["spanID"])) for span in spans if parent_of(span) == parent
    )


def warnings(traces: list[dict]) -> list[str]:
    return [warning for trace in traces for item in [trace, *trace["spans"]] for warning in item["warnings"] or []]


@pytest.mark.parametrize("protocol", ["http/protobuf", "http/json", "grpc"])
def test_one_trace_with_the_right_tree_and_no_noise(lab: Lab, protocol: str) -> None:
    jaeger, query = start_jaeger(lab)
    daemon = lab.daemon(f"--forward-base={jaeger.url_for(protocol)}", f"--forward-protocol={protocol}", "--debug")
    play("subagents", daemon.url)
    daemon.settle()
    [trace] = traces_in(query)
    assert children(trace["spans"], None) == [SUBAGENTS_TREE]

    for name in ["chat", "retry", "killed", "resume"]:
        play(name, daemon.url)
    lanes, log = daemon.settle(), daemon.log()
    assert sum(len(trace["spans"]) for trace in traces_in(query)) == lanes["traces"]["delivered"]
    assert warnings(traces_in(query)) == []
    assert "WARN" not in log and "ERROR" not in log
    for signal in ["logs", "metrics"]:
        assert list(lanes[signal]["dropped"]) == ["unsupported"]
        assert log.count(f"takes no {signal}") == 1
        # They are offered again only until Jaeger has taken traces.
        assert f"bytes of {signal}" not in log.split(f"takes no {signal}")[1]


def test_a_session_of_each_agent_has_the_true_tokens(lab: Lab) -> None:
    jaeger, query = start_jaeger(lab)
    daemon = lab.daemon(f"--forward-base={jaeger.url}", ALL_AGENTS)
    for agent in VERSIONS:
        play(f"{agent}/subagents", daemon.url)
    daemon.settle()
    traces = traces_in(query)
    assert len(traces) == len(VERSIONS)
    # Jaeger takes a subagent that outlives its tool for a sign of clock skew.
    warned_of = [span for trace in traces for span in trace["spans"] if span["warnings"]]
    assert all("gen_ai.agent.id" in tags(span) for span in warned_of)

    sessions = {span["operationName"]: (span, trace) for trace in traces for span in trace["spans"]}
    for agent in VERSIONS:
        name = f"{agent}/subagents"
        session, trace = sessions[f"invoke_workflow {agent}"]
        calls = [span for span in map(tags, trace["spans"]) if span["openinference.span.kind"] == "LLM"]
        totals = tuple(sum(span[f"gen_ai.usage.{side}_tokens"] for span in calls) for side in ["input", "output"])
        assert (len(calls), totals) == (len(truth(name)["calls"]), true_tokens(name)), agent
        assert tags(session)["agent.usage.total_tokens"] == sum(totals), agent
