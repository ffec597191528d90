-- Delayed::Job's columns. Times compare as text, so they have one form, in UTC.
-- AUTOINCREMENT keeps an id from being used twice.
CREATE TABLE delayed_jobs (
    id integer PRIMARY KEY AUTOINCREMENT,
    priority integer NOT NULL DEFAULT 0,
    attempts integer NOT NULL DEFAULT 0,
    handler text NOT NULL,
    last_error text,
    run_at datetime DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now')),
    locked_at datetime,
    failed_at datetime,
    locked_by varchar,
    queue varchar,
    created_at datetime DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now')),
    updated_at datetime DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now'))
);

-- Ours come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN name varchar;
ALTER TABLE delayed_jobs ADD COLUMN rescues integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata text;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint text;
ALTER TABLE delayed_jobs ADD COLUMN progress_done integer;
ALTER TABLE delayed_jobs ADD COLUMN progress_total integer;

-- A claim reads only the names, queues and priorities that have work for it.
-- The casts are there because a column takes a value of any type.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (
    CAST(name AS text), CAST(COALESCE(queue, 'default') AS text), CAST(priority AS integer), run_at
) WHERE failed_at IS NULL;

CREATE TABLE delayed_job_workers (
    name varchar PRIMARY KEY,
    hostname varchar NOT NULL,
    pid integer NOT NULL,
    version varchar NOT NULL,
    queues text,
    job_names text NOT NULL,
    threads integer NOT NULL,
    dead_after_ms integer NOT NULL,
    started_at datetime NOT NULL,
    beat_at datetime NOT NULL
);

CREATE TABLE delayed_job_outcomes (
    id integer NOT NULL PRIMARY KEY,
    name varchar,
    queue varchar,
    ending varchar NOT NULL,
    attempts integer NOT NULL,
    worker varchar,
    output text,
    error text,
    started_at datetime,
    finished_at datetime NOT NULL,
    expires_at datetime NOT NULL
);

CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);

-- `recorded_on` is a copy of diesel's `run_on`, and so has its type.
CREATE TABLE async_schema_migrations (
    version varchar(50) NOT NULL PRIMARY KEY,
    direction varchar NOT NULL DEFAULT 'up',
    state varchar NOT NULL CHECK (state IN ('created', 'pending', 'processing', 'done', 'failed')),
    name varchar NOT NULL,
    recorded_on timestamp,
    job_name varchar NOT NULL,
    job_id integer,
    queue varchar,
    priority integer NOT NULL DEFAULT 0,
    script text,
    settings text,
    batch_cursor text,
    batch_rows integer,
    rows_done integer NOT NULL DEFAULT 0,
    rows_total integer,
    worked_ms integer NOT NULL DEFAULT 0,
    invalid_indexes text,
    last_error text,
    paused_at datetime,
    started_at datetime,
    finished_at datetime,
    created_at datetime NOT NULL,
    updated_at datetime NOT NULL
);

CREATE TABLE delayed_job_schema (
    version integer PRIMARY KEY,
    oldest_compatible integer NOT NULL,
    applied_at datetime NOT NULL
);
