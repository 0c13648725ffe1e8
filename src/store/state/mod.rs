//! The state of a session, as the column `sessions.state` holds it.
//!
//! It is the byte 2, and then a [`StoredSession`] in MessagePack. The state that format 1 wrote starts
//! otherwise, and is converted as it is read.

mod codec;
mod layout;

use bytes::Bytes;

use super::Result;
use crate::agents::{self, Sender, Tracker};
use crate::trace::Session;
use codec::Stored;

const FORMAT: u8 = 2;
/// Room for this much spares growing the buffer for most sessions.
const USUAL_BYTES: usize = 16 << 10;

/// The agent's name, its reader's state, the session, and where that comes from.
type StoredSession = (String, Bytes, Session, Sender);

pub fn encode(tracker: &Tracker) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(USUAL_BYTES);
    out.push(FORMAT);
    codec::write_length(4, &mut out);
    tracker.agent.profile().name.to_owned().write(&mut out);
    Bytes::from(tracker.reader.save()?).write(&mut out);
    tracker.session.write(&mut out);
    tracker.sender.write(&mut out);
    Ok(out)
}

/// `None` if the state is damaged.
pub fn decode(state: &[u8]) -> Option<Tracker> {
    let [FORMAT, rest @ ..] = state else { return agents::from_format_1(state) };
    let (name, reader, session, sender) = StoredSession::read(&mut &*rest)?;
    let agent = agents::named(&name)?;
    Some(Tracker { agent, reader: agent.reader(Some(&reader))?, session, sender })
}
