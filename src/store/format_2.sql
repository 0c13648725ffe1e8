-- From format 1 to format 2. The state of a session is converted when it is next saved: see state/mod.rs.

-- A row with an alias has no state: the records under its key belong to that other session.
ALTER TABLE sessions ADD COLUMN alias_of TEXT;

-- What a session has forwarded with forward_conversation = "new": see pipeline/conversation/sent.rs.
CREATE TABLE conversations (key TEXT NOT NULL UNIQUE, hashes BLOB NOT NULL);
CREATE TRIGGER forget_conversations AFTER DELETE ON sessions BEGIN
    DELETE FROM conversations WHERE key = old.key;
END;

-- Format 1 knew one agent.
ALTER TABLE summaries ADD COLUMN agent TEXT NOT NULL DEFAULT 'gemini-cli';
ALTER TABLE summaries ADD COLUMN branch TEXT;
ALTER TABLE summaries ADD COLUMN origin TEXT NOT NULL DEFAULT 'telemetry'; -- or saved_chat, or example
-- The example is a recording whose id is given a new start.
UPDATE summaries SET origin = 'example' WHERE id LIKE '%-929b-4022-8beb-a15bd6d4af8a';
-- Some of its turns are, or were, from a saved chat.
ALTER TABLE summaries ADD COLUMN has_chat INTEGER NOT NULL DEFAULT 0;
CREATE INDEX summaries_of_chats ON summaries (started) WHERE has_chat;
-- Its spans and its text are gone, and only its sums are kept: see expiry.rs.
ALTER TABLE summaries ADD COLUMN has_expired INTEGER NOT NULL DEFAULT 0;
-- Its sums lack what format 2 adds, until the daemon has made them again from its chunks.
ALTER TABLE summaries ADD COLUMN needs_recount INTEGER NOT NULL DEFAULT 0;
UPDATE summaries SET needs_recount = 1;

-- The time of a file's last record, for the spans that were still open there: see repeats.rs.
ALTER TABLE chunks ADD COLUMN cut_off_at INTEGER;

ALTER TABLE usage RENAME TO usage_1;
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
    hour INTEGER NOT NULL, -- local, or -1 where format 1 did not keep it
    auth TEXT NOT NULL, -- the kind of sign-in, or ''
    cache_written REAL NOT NULL,
    has_expired INTEGER NOT NULL, -- the spans that it sums are gone
    durations TEXT NOT NULL, -- of each call, in milliseconds, each followed by a space
    PRIMARY KEY (session, is_tool, name, day, hour, auth)
) WITHOUT ROWID;
INSERT INTO usage SELECT *, -1, '', 0, 0, '' FROM usage_1;
DROP TABLE usage_1;

-- The model calls and tools that `usage` counts as errors.
CREATE TABLE failures (
    session INTEGER NOT NULL,
    span_id BLOB NOT NULL,
    started INTEGER NOT NULL,
    is_tool INTEGER NOT NULL,
    name TEXT NOT NULL,
    auth TEXT NOT NULL,
    detail TEXT NOT NULL, -- a tool's command or file
    message TEXT NOT NULL,
    PRIMARY KEY (session, span_id)
) WITHOUT ROWID;
