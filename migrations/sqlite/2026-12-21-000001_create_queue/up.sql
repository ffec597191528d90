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
    created_at datetime DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now')),
    updated_at datetime DEFAULT (strftime('%Y-%m-%d %H:%M:%f000', 'now'))
);

-- These come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN queue varchar;
ALTER TABLE delayed_jobs ADD COLUMN name varchar;
ALTER TABLE delayed_jobs ADD COLUMN rescues integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes integer NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata text;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint text;
ALTER TABLE delayed_jobs ADD COLUMN progress_done integer;
ALTER TABLE delayed_jobs ADD COLUMN progress_total integer;
ALTER TABLE delayed_jobs ADD COLUMN unique_key varchar;
ALTER TABLE delayed_jobs ADD COLUMN limit_key varchar;
ALTER TABLE delayed_jobs ADD COLUMN batch_id integer;

-- A claim reads only the names, queues and priorities that have work for it.
-- The casts are there because a column takes a value of any type.
-- It is on one line because Rails reads no further when it dumps its schema.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (CAST(name AS text), CAST(COALESCE(queue, 'default') AS text), CAST(priority AS integer), run_at) WHERE failed_at IS NULL;

CREATE INDEX delayed_jobs_failed ON delayed_jobs (failed_at) WHERE failed_at IS NOT NULL;

CREATE TABLE delayed_job_workers (
    name varchar PRIMARY KEY,
    hostname varchar NOT NULL,
    pid integer NOT NULL,
    version varchar NOT NULL,
    queues text,
    except_queues text,
    min_priority integer,
    max_priority integer,
    job_names text NOT NULL,
    declarations text,
    declarations_digest varchar,
    declared_at datetime,
    threads integer NOT NULL,
    dead_after_ms integer NOT NULL,
    told_to varchar,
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
    ended_at datetime NOT NULL,
    expires_at datetime NOT NULL
);

CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);

-- What follows is beside the jobs' table, so that a job which uses none of it pays for no index.

-- The job that last took each unique key. Its row says whether it still holds it.
CREATE TABLE delayed_job_keys (
    digest varchar NOT NULL PRIMARY KEY,
    job_id integer NOT NULL
);

CREATE TABLE delayed_job_pauses (
    queue varchar NOT NULL PRIMARY KEY,
    paused_at datetime
);

-- A job's aliases count under its name.
CREATE TABLE delayed_job_limits (
    name varchar NOT NULL PRIMARY KEY,
    counts_as varchar NOT NULL,
    concurrency integer,
    rate_jobs integer,
    rate_period_ms integer,
    is_keyed integer NOT NULL DEFAULT 0
);

-- One for each claim of a limited job. A bucket is a hash of the limit's name and the job's key.
CREATE TABLE delayed_job_slots (
    id integer NOT NULL PRIMARY KEY,
    bucket integer NOT NULL,
    job_id integer NOT NULL,
    worker varchar NOT NULL,
    counted_until_ms integer
);

CREATE INDEX delayed_job_slots_bucket ON delayed_job_slots (bucket);

-- The starts that count against a rate, until a time in Unix milliseconds.
CREATE TABLE delayed_job_starts (
    bucket integer NOT NULL,
    until_ms integer NOT NULL,
    jobs integer NOT NULL,
    PRIMARY KEY (bucket, until_ms)
);

CREATE TABLE delayed_job_schedules (
    name varchar NOT NULL PRIMARY KEY,
    definition text NOT NULL,
    is_active integer NOT NULL,
    next_at datetime NOT NULL,
    last_at datetime,
    last_job_id integer
);

-- `succeeded` and `cancelled` count the jobs that are no longer among its members.
CREATE TABLE delayed_job_batches (
    id integer PRIMARY KEY AUTOINCREMENT,
    description varchar,
    total integer NOT NULL DEFAULT 0,
    succeeded integer NOT NULL DEFAULT 0,
    cancelled integer NOT NULL DEFAULT 0,
    created_at datetime NOT NULL,
    ended_at datetime,
    closed_at datetime
);

CREATE INDEX delayed_job_batches_closed ON delayed_job_batches (closed_at);

-- A member whose job is gone has succeeded, unless it is marked.
CREATE TABLE delayed_job_members (
    batch_id integer NOT NULL,
    job_id integer NOT NULL,
    is_cancelled integer NOT NULL DEFAULT 0,
    PRIMARY KEY (batch_id, job_id)
);

CREATE TABLE delayed_job_follow_ups (
    batch_id integer NOT NULL,
    cue varchar NOT NULL,
    place integer NOT NULL,
    job text NOT NULL,
    PRIMARY KEY (batch_id, cue, place)
);

-- A period is a minute, as Unix seconds, or 0 for all time.
CREATE TABLE delayed_job_counters (
    period integer NOT NULL,
    name varchar NOT NULL,
    total integer NOT NULL,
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
