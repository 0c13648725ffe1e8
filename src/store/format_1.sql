-- Format 1. Times are nanoseconds since 1970, and bodies are as body.rs packs them.

-- One signal on its way to one destination. The destination '' counts what is not forwarded.
CREATE TABLE lanes (
    id INTEGER PRIMARY KEY,
    destination TEXT NOT NULL,
    signal TEXT NOT NULL,
    delivered INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE drops (
    lane INTEGER NOT NULL,
    reason TEXT NOT NULL,
    records INTEGER NOT NULL,
    PRIMARY KEY (lane, reason)
) WITHOUT ROWID;

-- A body is an OTLP request. The high bits of an id are its lane, so a lane is a range of rows and
-- needs no index. Each signal has a table, because a row at a table's end touches the fewest pages.
CREATE TABLE outbox_traces (id INTEGER PRIMARY KEY, stored_at INTEGER NOT NULL, records INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE outbox_logs (id INTEGER PRIMARY KEY, stored_at INTEGER NOT NULL, records INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE outbox_metrics (id INTEGER PRIMARY KEY, stored_at INTEGER NOT NULL, records INTEGER NOT NULL, body BLOB NOT NULL);

CREATE TABLE sessions (
    key TEXT NOT NULL UNIQUE,
    phase INTEGER NOT NULL, -- 0 ended, 1 open, 2 open and at work
    stored_at INTEGER NOT NULL,
    state BLOB NOT NULL -- MessagePack, not compressed
);

CREATE TABLE summaries (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    started INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    stored_at INTEGER NOT NULL,
    project TEXT,
    prompt TEXT,
    turns INTEGER NOT NULL,
    errors INTEGER NOT NULL DEFAULT 0,
    chunks INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0,
    imported INTEGER NOT NULL
);

-- In these two the high bits of an id are the summary's number.
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY,
    span_ids BLOB NOT NULL,
    body BLOB NOT NULL -- an OTLP trace request
);
CREATE TABLE words (
    id INTEGER PRIMARY KEY,
    text TEXT NOT NULL -- in lower case, for search
);

CREATE TABLE usage (
    session INTEGER NOT NULL,
    day TEXT NOT NULL, -- local
    is_tool INTEGER NOT NULL,
    name TEXT NOT NULL,
    calls INTEGER NOT NULL,
    errors INTEGER NOT NULL,
    seconds REAL NOT NULL,
    input REAL NOT NULL,
    cached REAL NOT NULL,
    output REAL NOT NULL,
    cost REAL NOT NULL,
    priced INTEGER NOT NULL,
    unpriced INTEGER NOT NULL,
    PRIMARY KEY (session, is_tool, name, day)
) WITHOUT ROWID;
