-- Shows a reader a store of format 1 as format 2 would have it, without changing the file.

CREATE TEMP VIEW sessions AS SELECT *, NULL AS alias_of FROM main.sessions;
CREATE TEMP VIEW summaries AS
    SELECT *, 'gemini-cli' AS agent, NULL AS branch, 'telemetry' AS origin FROM main.summaries;
CREATE TEMP VIEW usage AS SELECT *, -1 AS hour, '' AS auth, 0.0 AS cache_written FROM main.usage;
