//! The chats that Gemini CLI saves, alone and beside the telemetry of the same sessions.

use serde_json::{Value, json};

use crate::rig::collector::Collector;
use crate::rig::{Home, until};
use crate::support::fixtures::{self, names};
use crate::support::received::{ERROR, Span};
use crate::support::{any_file_holds, assert_each, list};

pub struct Saved(Value);

impl Saved {
    pub fn named(name: &str) -> Self {
        Self(serde_json::from_str(&fixtures::text(&format!("{name}.chats.json"))).unwrap())
    }

    fn files(&self) -> impl Iterator<Item = (&String, &str)> {
        self.0["files"].as_object().unwrap().iter().map(|(path, text)| (path, text.as_str().unwrap()))
    }

    /// Returns the path of `~/.gemini`.
    pub fn put_in(&self, home: &Home) -> String {
        for (path, text) in self.files() {
            home.write(&format!(".gemini/tmp/{path}"), text);
        }
        home.path(".gemini").display().to_string()
    }

    fn chat(&self) -> &str {
        self.files().find(|(path, _)| path.contains("/session-")).unwrap().1
    }

    pub fn logs(&self) -> Vec<&str> {
        list(&self.0["logs"]).iter().map(|body| body.as_str().unwrap()).collect()
    }
}

/// All that the commands show of the history.
pub fn history(home: &Home) -> Value {
    let sessions = home.json(&["sessions"]);
    let trees: Vec<Value> =
        list(&sessions).iter().map(|session| home.json(&["show", session["id"].as_str().unwrap()])).collect();
    json!({"sessions": sessions, "trees": trees, "origins": origins(home), "usage": home.json(&["usage", "--by", "model"])})
}

fn origins(home: &Home) -> Vec<String> {
    let store = rusqlite::Connection::open(home.path("data/store.db")).unwrap();
    let mut select = store.prepare("SELECT origin FROM summaries ORDER BY id").unwrap();
    select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

/// A home with this line in its config file.
pub fn configured(home: Home, line: &str) -> Home {
    let file = home.write("config.toml", line);
    home.set("CONFIG", file)
}

fn counts(home: &Home) -> Value {
    let sessions = home.json(&["sessions"]);
    list(&sessions)
        .iter()
        .map(|session| json!([session["turns"], session["calls"], session["input_tokens"]]))
        .collect()
}

fn input_tokens(call: &Span) -> i64 {
    call.count("gen_ai.usage.input_tokens")
}

#[test]
fn each_recorded_chat_gives_its_true_turns_calls_and_tools() {
    assert_each(
        names(".chats.json.gz").into_iter().map(|name| (name.clone(), Saved::named(&name))),
        |saved| {
            let collector = Collector::start();
            let home = collector.home();
            home.ok(&["import", "--forward", &saved.put_in(&home)]);
            let (spans, truth) = (collector.received().spans(), &saved.0["truth"]);
            spans.assert_sound();
            assert!(spans.0.iter().all(|span| span.attributes["agent.times_inferred"] == true));

            let mut turns = spans.of("turn");
            turns.sort_by_key(|turn| turn.start_ms());
            let prompts: Vec<_> = turns.iter().map(|turn| &turn.attributes["input.value"]).collect();
            assert_eq!(prompts, list(&truth["turns"]).iter().map(|turn| &turn["prompt"]).collect::<Vec<_>>());

            // A chat has neither helper calls nor failed ones.
            let is_saved = |call: &&Value| call["utility"] == false && call["outcome"] == "ok";
            let true_calls: Vec<_> = list(&truth["calls"]).iter().filter(is_saved).collect();
            let calls = spans.of("llm");
            assert_eq!(calls.len(), true_calls.len());
            let call_with =
                |tokens: &Value| *calls.iter().find(|call| *tokens == input_tokens(call)).unwrap();
            for expected in true_calls {
                let count = |key: &str| expected["tokens"][key].as_i64().unwrap();
                let call = call_with(&expected["tokens"]["input"]);
                assert_eq!(call.count("gen_ai.usage.output_tokens"), count("output") + count("thoughts"));
                assert_eq!(call.count("gen_ai.usage.cache_read.input_tokens"), count("cached"));
                assert!(call.attributes["llm.cost.total"].as_f64().unwrap() > 0.0);
                let is_its_turn =
                    |turn: &&Value| ["session", "turn"].iter().all(|key| turn[key] == expected[key]);
                let prompt = &list(&truth["turns"]).iter().find(is_its_turn).unwrap()["prompt"];
                assert_eq!(&spans.ancestor(call, "turn").unwrap().attributes["input.value"], prompt);
                assert_eq!(spans.ancestor(call, "tool").is_some(), !expected["agent"].is_null());
                assert!(call.start_ms() <= expected["start_ms"].as_i64().unwrap());
                assert!((call.end_ms() - expected["end_ms"].as_i64().unwrap()).abs() < 700);
            }

            let mut tools = spans.of("tool");
            tools.retain(|tool| tool.attributes["tool.name"] != "complete_task");
            for expected in list(&truth["tools"]) {
                let call = call_with(&expected["requested_by"]);
                let is_it = |tool: &&Span| {
                    tool.attributes["tool.name"] == expected["name"]
                        && tool.raw.links[0].span_id == call.raw.span_id
                };
                let tool = tools.remove(tools.iter().position(is_it).unwrap());
                assert_eq!(expected["ok"], tool.status() != ERROR);
                assert!(tool.end_ms() - tool.start_ms() >= expected["min_ms"].as_i64().unwrap());
                assert!(tool.count("tool.result_size") > 0);
                let reads_it =
                    |call: &&&Span| call.raw.links.iter().any(|link| link.span_id == tool.raw.span_id);
                assert_eq!(calls.iter().filter(reads_it).count(), 1);
            }
            assert!(tools.is_empty());
            let mut subagents = spans.0.iter().filter(|span| !span.attributes["gen_ai.agent.id"].is_null());
            assert!(subagents.all(|subagent| subagent.attributes["gen_ai.agent.name"] == "generalist"));
        },
    );
}

#[test]
fn a_folder_is_imported_quietly_once_and_sent_only_if_asked() {
    let collector = Collector::start();
    let home = collector.home();
    let folder = Saved::named("saved-chat-0.72.0").put_in(&home);
    home.write(".gemini/oauth_creds.json", Saved::named("saved-resume-0.72.0").chat());
    home.write(".gemini/history.jsonl", "{\"broken\n");
    assert!(home.ok(&["setup", "--no-service"]).contains("Found 2 saved chats"));

    let ran = home.run(&["import", &folder]);
    assert!(ran.out.starts_with("Read 2 saved chats.") && ran.err.is_empty(), "{}{}", ran.out, ran.err);
    let once = history(&home);
    assert_eq!(once["sessions"][0]["project"], "/home/dev/project");
    assert_eq!(once["origins"], json!(["saved_chat", "saved_chat"]));
    home.ok(&["import", &format!("{folder}/tmp/project/chats")]);
    assert_eq!(history(&home), once);

    assert_eq!(home.json(&["resend", "--since", "2020-01-01"])["sessions"], 0);
    assert!(collector.calls().is_empty());
    assert_eq!(home.json(&["resend", "--since", "2020-01-01", "--saved-chats"])["sessions"], 2);
    assert_eq!(collector.received().spans().of("turn").len(), 4);
}

#[test]
fn a_chat_that_grows_counts_once_and_an_older_copy_loses_nothing() {
    let saved = Saved::named("saved-resume-0.72.0");
    let import = |home: &Home, lines: usize| {
        let text: String = saved.chat().split_inclusive('\n').take(lines).collect();
        assert_eq!(home.run_with_input(&["import", "-"], text.as_bytes()).code, Some(0));
    };
    let (whole, growing) = (Home::new(), Home::new());
    import(&whole, usize::MAX);
    for lines in [4, 8, 12, 19, 22, usize::MAX, 8] {
        import(&growing, lines);
    }
    assert_eq!(history(&growing), history(&whole));
}

#[test]
fn telemetry_wins_in_either_order_live_or_imported() {
    assert_each(
        names(".chats.json.gz").into_iter().map(|name| (name.clone(), Saved::named(&name))),
        |saved| {
            let import_logs =
                |home: &Home| home.ok(&["import", &home.write("logs.jsonl", saved.logs().join("\n"))]);
            let import_chats = |home: &Home| home.ok(&["import", &saved.put_in(home)]);
            let [home, live] = [Home::new(), Home::new()];
            import_logs(&home);
            let expected = history(&home);
            import_chats(&home);
            assert_eq!(history(&home), expected);

            let home = Home::new();
            import_chats(&home);
            import_logs(&home);
            assert_eq!(history(&home), expected);

            let daemon = live.start();
            import_chats(&live);
            saved.logs().iter().for_each(|request| daemon.log(request));
            import_chats(&live);
            daemon.stop();
            assert_eq!(live.json(&["usage", "--by", "model"]), expected["usage"]);
            assert_eq!(counts(&live), counts(&home));
        },
    );
}

#[test]
fn the_turns_before_a_resume_stay_if_telemetry_has_only_those_after_it() {
    let saved = Saved::named("saved-resume-0.72.0");
    let logs = saved.logs();
    let resumed = &logs[logs.iter().rposition(|request| request.contains("gemini_cli.config")).unwrap()..];
    for is_chat_first in [true, false] {
        let home = Home::new();
        let daemon = home.start();
        if is_chat_first {
            home.ok(&["import", &saved.put_in(&home)]);
        }
        resumed.iter().for_each(|request| daemon.log(request));
        daemon.stop();
        if !is_chat_first {
            home.ok(&["import", &saved.put_in(&home)]);
        }
        assert_eq!(counts(&home), json!([[2, 4, 1137 + 1274 + 1411 + 1548]]));
        assert_eq!(home.json(&["sessions"])[0]["first_prompt"], "Read the notes");
        assert_eq!(origins(&home), ["telemetry"]);
    }
}

#[test]
fn a_chat_obeys_content_and_the_masks() {
    for line in ["content = 'none'", r"mask_patterns = ['Summar\w+']"] {
        let home = configured(Home::new(), line);
        home.ok(&["import", &Saved::named("saved-tools-0.24.0").put_in(&home)]);
        assert_eq!(counts(&home)[0][1], 4);
        assert!(!history(&home).to_string().contains("Summarise"));
        assert!(!any_file_holds(&home.path("data"), "Summarise"));
    }
}

#[test]
fn a_rewind_takes_back_no_call_and_a_broken_line_is_named() {
    let chat = Saved::named("saved-resume-0.72.0").chat().to_owned();
    let home = Home::new();
    let file = home.write("chat.jsonl", format!("{chat}{{\"$rewindTo\":\"any\"}}\n{{\"id\":\"cut"));
    let ran = home.run(&["import", &file]);
    assert!(ran.err.contains(&format!("line {}: skipped a record", chat.lines().count() + 2)), "{}", ran.err);
    assert_eq!(counts(&home)[0][1], 4);
}

#[test]
fn sums_that_have_outlived_their_spans_are_not_counted_again() {
    let saved = Saved::named("saved-resume-0.72.0");
    for order in [["chat", "chat"], ["chat", "logs"], ["logs", "chat"]] {
        let home = Home::new();
        home.write("project/chat", saved.chat());
        home.write("project/logs", saved.logs().join("\n"));
        let import = |file| home.ok(&["import", &home.path("project").join(file).display().to_string()]);
        import(order[0]);
        let store = rusqlite::Connection::open(home.path("data/store.db")).unwrap();
        store.execute("UPDATE summaries SET stored_at = 1", []).unwrap();
        let daemon = home.start();
        let chunks =
            || store.query_row("SELECT count(*) FROM chunks", [], |row| row.get::<_, i64>(0)).unwrap();
        until("the spans to expire", || chunks() == 0);
        drop(store);
        daemon.stop();
        import(order[1]);
        assert_eq!(home.json(&["usage", "--by", "model"])[0]["calls"], 4, "{order:?}");
    }
}
