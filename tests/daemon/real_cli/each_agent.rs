//! From `setup AGENT` to a trace. The CLI has no telemetry settings or hooks but those that `setup` wrote.

use super::{home_for, path_with, play, true_spans, versions};
use crate::rig::collector::Collector;
use crate::rig::{Home, until};
use crate::support::list;
use crate::support::truth::assert_true;

fn set_up(home: &Home, agent: &str) {
    home.ok(&["setup", agent, "--no-service"]);
}

fn one_shot_runs_are_traced(agent: &str) {
    for scenario in ["tools", "subagents"] {
        let collector = Collector::start();
        let home = home_for(&collector).var("PATH", path_with(agent));
        set_up(&home, agent);
        let daemon = home.start();

        let truth = play(&home, agent, scenario);

        let spans = true_spans(&collector, agent, &truth);
        assert_eq!(spans.only("turn")["input.value"], truth["turns"][0]["prompt"]);
        daemon.stop();
        assert_eq!(collector.received().spans().0.len(), spans.0.len(), "no native or late spans");
    }
}

fn a_prompt_is_one_model_call_with_our_program_removed(agent: &str) {
    let mut home = Home::new();
    let installed = home.path("installed");
    std::fs::copy(&home.program, &installed).unwrap();
    home.program = installed.clone();
    set_up(&home, agent);
    std::fs::remove_file(installed).unwrap();

    let truth = play(&home, agent, "hello");

    let main_calls = list(&truth["calls"]).iter().filter(|call| call["utility"] == false);
    assert_eq!(main_calls.map(|call| &call["outcome"]).collect::<Vec<_>>(), ["ok"]);
}

macro_rules! tests_of {
    ($($module:ident: $agent:literal),*) => {$(
        mod $module {
            #[test]
            #[ignore = "needs the agent's CLI; see .ci/run"]
            fn one_shot_runs_are_traced() {
                super::one_shot_runs_are_traced($agent);
            }

            #[test]
            #[ignore = "needs the agent's CLI; see .ci/run"]
            fn a_prompt_is_one_model_call_with_our_program_removed() {
                super::a_prompt_is_one_model_call_with_our_program_removed($agent);
            }
        }
    )*};
}

tests_of!(gemini_cli: "gemini-cli", codex: "codex", claude_code: "claude-code", qwen_code: "qwen-code");

/// Codex runs no hook until a person has approved it.
#[test]
#[ignore = "needs Codex; see .ci/run"]
fn codex_is_traced_before_its_hooks_are_trusted() {
    let collector = Collector::start();
    let home = home_for(&collector);
    set_up(&home, "codex");
    let daemon = home.start();

    let truth = play(&home, "codex", "untrusted");

    daemon.stop();
    until("the session", || !collector.received().spans().of("session").is_empty());
    assert_true(&collector.received().spans(), &truth, super::SLACK_MS);
}

#[test]
#[ignore = "needs every agent's CLI; see .ci/run"]
fn all_agents_run_into_one_daemon_at_once() {
    let collector = Collector::start();
    let home = home_for(&collector);
    let agents: Vec<_> = versions().map(|(agent, _)| agent).collect();
    agents.iter().for_each(|agent| set_up(&home, agent));
    let daemon = home.start();

    let truths: Vec<_> = std::thread::scope(|scope| {
        let runs: Vec<_> =
            agents.iter().map(|agent| scope.spawn(|| play(&home, agent, "subagents"))).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });

    let traces = agents.iter().zip(&truths).map(|(agent, truth)| true_spans(&collector, agent, truth));
    let span_count: usize = traces.map(|spans| spans.0.len()).sum();
    let history = daemon.json("/api/sessions");
    let mut in_history: Vec<_> = list(&history["sessions"]).iter().map(|session| &session["agent"]).collect();
    in_history.sort_by_key(|name| agents.iter().position(|agent| *name == agent));
    assert_eq!(in_history, agents);
    daemon.stop();
    assert_eq!(collector.received().spans().0.len(), span_count, "no span outside the four traces");
}
