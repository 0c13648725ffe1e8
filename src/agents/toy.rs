//! The smallest agent, for the tests. Its records name their turn, tool and subagent by id.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Agent, Context, Entry, Reader};
use crate::privacy::Allowlist;
use crate::trace::{Activity, Call, Kind, Outcome, Profile, Response, Session, SpanId};
use crate::trace::{Subagent, Tool, Tree, Usage};

pub struct Toy;

impl Agent for Toy {
    fn profile(&self) -> &'static Profile {
        const BATCH: Duration = Duration::from_secs(1);
        &Profile {
            name: "toy",
            short_title: "Toy",
            namespace: "agent",
            call_operation: "chat",
            provider: "toy",
            llm_provider: "toy",
            llm_system: "toy",
            next_batch: BATCH,
            slowest_batch: BATCH,
        }
    }

    fn reader(&self, saved: Option<&[u8]>) -> Option<Box<dyn Reader>> {
        super::restore::<ToyReader>(saved)
    }

    fn harmless(&self) -> &'static Allowlist {
        static HARMLESS: Allowlist = Allowlist::new("event.name session.id id in");
        &HARMLESS
    }
}

#[derive(Default, Serialize, Deserialize)]
struct ToyReader;

impl Reader for ToyReader {
    fn read(&mut self, entry: &Entry<'_>, session: &mut Session, context: &Context<'_>) -> SpanId {
        let record = &entry.record;
        let root = session.tree.root();
        let [id, scope, tool] = ["id", "in", "tool"].map(|key| root.child(record.text(key).unwrap_or("")));
        let name = record.label("id").unwrap_or_default();
        let tree = &mut session.tree;
        match record.name {
            "prompt" => session.start_turn(id, record.at),
            "tool" => tree.start(id, scope, record.at, Kind::Tool(Tool { name, ..Tool::default() })),
            "subagent" => {
                tree.start(
                    id,
                    scope,
                    record.at,
                    Kind::Subagent(Subagent { id: name, ..Subagent::default() }),
                );
                tree.move_under_tool(id, tool);
            }
            "call" => {
                let tokens = record.count("tokens").unwrap_or(0);
                let usage = Some(Usage { input: tokens, total: tokens, ..Usage::default() });
                tree.start(id, scope, record.at, Kind::Call(Box::<Call>::default()));
                tree.set_response(id, Response { usage, ..Response::default() }, context.prices);
            }
            "end" => {
                tree.finish(id, record.at, Outcome::Ok);
                match tree.turn_mut(id) {
                    Some(turn) => turn.activity = Activity::Settled,
                    None => tree.send(id),
                }
            }
            _ => {}
        }
        id
    }

    fn end_trace(&mut self, _: &mut Tree) {}
}
