-- Delayed::Job's columns. Each page keeps room for a locked copy of its rows, and no index holds a
-- lock column, so that a claim rewrites a row in place and touches no index.
CREATE TABLE delayed_jobs (
    id bigserial PRIMARY KEY,
    priority integer NOT NULL DEFAULT 0,
    attempts integer NOT NULL DEFAULT 0,
    handler text NOT NULL,
    last_error text,
    run_at timestamp DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'),
    locked_at timestamp,
    failed_at timestamp,
    locked_by varchar,
    queue varchar,
    created_at timestamp DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'),
    updated_at timestamp DEFAULT (statement_timestamp() AT TIME ZONE 'UTC')
) WITH (fillfactor = 35);

-- Ours come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN name varchar;
ALTER TABLE delayed_jobs ADD COLUMN rescues integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata text;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint text;
ALTER TABLE delayed_jobs ADD COLUMN progress_done bigint;
ALTER TABLE delayed_jobs ADD COLUMN progress_total bigint;

-- A claim reads only the names, queues and priorities that have work for it.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs
    (name, COALESCE(queue, 'default'), priority, run_at, id) WHERE failed_at IS NULL;

CREATE TABLE delayed_job_workers (
    name varchar PRIMARY KEY,
    hostname varchar NOT NULL,
    pid bigint NOT NULL,
    version varchar NOT NULL,
    queues text,
    job_names text NOT NULL,
    threads integer NOT NULL,
    dead_after_ms bigint NOT NULL,
    started_at timestamp NOT NULL,
    beat_at timestamp NOT NULL
);

CREATE TABLE delayed_job_outcomes (
    id bigint NOT NULL PRIMARY KEY,
    name varchar,
    queue varchar,
    ending varchar NOT NULL,
    attempts integer NOT NULL,
    worker varchar,
    output text,
    error text,
    started_at timestamp,
    finished_at timestamp NOT NULL,
    expires_at timestamp NOT NULL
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
    job_id bigint,
    queue varchar,
    priority integer NOT NULL DEFAULT 0,
    script text,
    settings text,
    batch_cursor text,
    batch_rows bigint,
    rows_done bigint NOT NULL DEFAULT 0,
    rows_total bigint,
    worked_ms bigint NOT NULL DEFAULT 0,
    invalid_indexes text,
    last_error text,
    paused_at timestamp,
    started_at timestamp,
    finished_at timestamp,
    created_at timestamp NOT NULL,
    updated_at timestamp NOT NULL
);

CREATE TABLE delayed_job_schema (
    version integer PRIMARY KEY,
    oldest_compatible integer NOT NULL,
    applied_at timestamp NOT NULL
);
