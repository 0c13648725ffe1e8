-- Shows a reader a store of format 1 as format 2 would have it, without changing the file.

CREATE TEMP VIEW sessions AS SELECT *, NULL AS alias_of FROM main.sessions;
CREATE TEMP VIEW summaries AS
    SELECT *, 'gemini-cli' AS agent, NULL AS branch, 0 AS has_expired,
    iif(id LIKE '%-929b-4022-8beb-a15bd6d4af8a', 'example', 'telemetry') AS origin FROM main.summaries;
CREATE TEMP VIEW usage AS SELECT *, -1 AS hour, '' AS auth, 0.0 AS cache_written, '' AS durations FROM main.usage;
CREATE TEMP TABLE failures (session, span_id, started, is_tool, name, auth, detail, message);
