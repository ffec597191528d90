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
    created_at timestamp DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'),
    updated_at timestamp DEFAULT (statement_timestamp() AT TIME ZONE 'UTC')
) WITH (fillfactor = 35);

-- These come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN queue varchar;
ALTER TABLE delayed_jobs ADD COLUMN name varchar;
ALTER TABLE delayed_jobs ADD COLUMN rescues integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata text;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint text;
ALTER TABLE delayed_jobs ADD COLUMN progress_done bigint;
ALTER TABLE delayed_jobs ADD COLUMN progress_total bigint;
ALTER TABLE delayed_jobs ADD COLUMN unique_key varchar;
ALTER TABLE delayed_jobs ADD COLUMN limit_key varchar;
ALTER TABLE delayed_jobs ADD COLUMN batch_id bigint;

-- A claim reads only the names, queues and priorities that have work for it.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs
    (name, COALESCE(queue, 'default'), priority, run_at, id) WHERE failed_at IS NULL;

CREATE INDEX delayed_jobs_failed ON delayed_jobs (failed_at) WHERE failed_at IS NOT NULL;

CREATE TABLE delayed_job_workers (
    name varchar PRIMARY KEY,
    hostname varchar NOT NULL,
    pid bigint NOT NULL,
    version varchar NOT NULL,
    queues text,
    except_queues text,
    min_priority integer,
    max_priority integer,
    job_names text NOT NULL,
    declarations text,
    declarations_digest varchar,
    declared_at timestamp,
    threads integer NOT NULL,
    dead_after_ms bigint NOT NULL,
    told_to varchar,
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
    ended_at timestamp NOT NULL,
    expires_at timestamp NOT NULL
);

CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);

-- What follows is beside the jobs' table, so that a job which uses none of it pays for no index.

-- The job that last took each unique key. Its row says whether it still holds it.
CREATE TABLE delayed_job_keys (
    digest varchar NOT NULL PRIMARY KEY,
    job_id bigint NOT NULL
);

CREATE TABLE delayed_job_pauses (
    queue varchar NOT NULL PRIMARY KEY,
    paused_at timestamp
);

-- A job's aliases count under its name.
CREATE TABLE delayed_job_limits (
    name varchar NOT NULL PRIMARY KEY,
    counts_as varchar NOT NULL,
    concurrency bigint,
    rate_jobs bigint,
    rate_period_ms bigint,
    is_keyed integer NOT NULL DEFAULT 0
);

-- One for each claim of a limited job. A bucket is a hash of the limit's name and the job's key.
CREATE TABLE delayed_job_slots (
    id bigint NOT NULL PRIMARY KEY,
    bucket bigint NOT NULL,
    job_id bigint NOT NULL,
    worker varchar NOT NULL,
    counted_until_ms bigint
);

CREATE INDEX delayed_job_slots_bucket ON delayed_job_slots (bucket);

-- The starts that count against a rate, until a time in Unix milliseconds.
CREATE TABLE delayed_job_starts (
    bucket bigint NOT NULL,
    until_ms bigint NOT NULL,
    jobs bigint NOT NULL,
    PRIMARY KEY (bucket, until_ms)
);

CREATE TABLE delayed_job_schedules (
    name varchar NOT NULL PRIMARY KEY,
    definition text NOT NULL,
    is_active integer NOT NULL,
    next_at timestamp NOT NULL,
    last_at timestamp,
    last_job_id bigint
);

-- `succeeded` and `cancelled` count the jobs that are no longer among its members.
CREATE TABLE delayed_job_batches (
    id bigserial PRIMARY KEY,
    description varchar,
    total bigint NOT NULL DEFAULT 0,
    succeeded bigint NOT NULL DEFAULT 0,
    cancelled bigint NOT NULL DEFAULT 0,
    created_at timestamp NOT NULL,
    ended_at timestamp,
    closed_at timestamp
);

CREATE INDEX delayed_job_batches_closed ON delayed_job_batches (closed_at);

-- A member whose job is gone has succeeded, unless it is marked.
CREATE TABLE delayed_job_members (
    batch_id bigint NOT NULL,
    job_id bigint NOT NULL,
    is_cancelled integer NOT NULL DEFAULT 0,
    PRIMARY KEY (batch_id, job_id)
);

CREATE TABLE delayed_job_follow_ups (
    batch_id bigint NOT NULL,
    cue varchar NOT NULL,
    place bigint NOT NULL,
    job text NOT NULL,
    PRIMARY KEY (batch_id, cue, place)
);

-- A period is a minute, as Unix seconds, or 0 for all time.
CREATE TABLE delayed_job_counters (
    period bigint NOT NULL,
    name varchar NOT NULL,
    total bigint NOT NULL,
    PRIMARY KEY (period, name)
);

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
