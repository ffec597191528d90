-- Delayed::Job's columns. `mediumtext` is one byte short of the largest handler.
CREATE TABLE delayed_jobs (
    id bigint NOT NULL AUTO_INCREMENT PRIMARY KEY,
    priority int NOT NULL DEFAULT 0,
    attempts int NOT NULL DEFAULT 0,
    handler longtext NOT NULL,
    last_error text,
    run_at datetime(6) DEFAULT (UTC_TIMESTAMP(6)),
    locked_at datetime(6),
    failed_at datetime(6),
    locked_by varchar(255),
    created_at datetime(6) DEFAULT (UTC_TIMESTAMP(6)),
    updated_at datetime(6) DEFAULT (UTC_TIMESTAMP(6))
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- These come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN queue varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
ALTER TABLE delayed_jobs ADD COLUMN name varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
ALTER TABLE delayed_jobs ADD COLUMN rescues int NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes int NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata mediumtext CHARACTER SET utf8mb4;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint mediumtext CHARACTER SET utf8mb4;
ALTER TABLE delayed_jobs ADD COLUMN progress_done bigint;
ALTER TABLE delayed_jobs ADD COLUMN progress_total bigint;
ALTER TABLE delayed_jobs ADD COLUMN unique_key varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
ALTER TABLE delayed_jobs ADD COLUMN limit_key varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
ALTER TABLE delayed_jobs ADD COLUMN batch_id bigint;

-- A claim reads only the names, queues and priorities that have work for it.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (failed_at, name, queue, priority, run_at, id);

CREATE TABLE delayed_job_workers (
    name varchar(255) NOT NULL PRIMARY KEY,
    hostname varchar(255) NOT NULL,
    pid bigint NOT NULL,
    version varchar(255) NOT NULL,
    queues mediumtext,
    except_queues mediumtext,
    min_priority int,
    max_priority int,
    job_names mediumtext NOT NULL,
    declarations mediumtext,
    declarations_digest varchar(255),
    declared_at datetime(6),
    threads int NOT NULL,
    dead_after_ms bigint NOT NULL,
    told_to varchar(20),
    started_at datetime(6) NOT NULL,
    beat_at datetime(6) NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_outcomes (
    id bigint NOT NULL PRIMARY KEY,
    name varchar(255),
    queue varchar(255),
    ending varchar(255) NOT NULL,
    attempts int NOT NULL,
    worker varchar(255),
    output mediumtext,
    error text,
    started_at datetime(6),
    ended_at datetime(6) NOT NULL,
    expires_at datetime(6) NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);

-- What follows is beside the jobs' table, so that a job which uses none of it pays for no index.

-- The job that last took each unique key. Its row says whether it still holds it.
CREATE TABLE delayed_job_keys (
    digest varchar(255) NOT NULL PRIMARY KEY,
    job_id bigint NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_pauses (
    queue varbinary(1020) NOT NULL PRIMARY KEY,
    paused_at datetime(6)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- A job's aliases count under its name.
CREATE TABLE delayed_job_limits (
    name varchar(255) NOT NULL PRIMARY KEY,
    counts_as varchar(255) NOT NULL,
    concurrency bigint,
    rate_jobs bigint,
    rate_period_ms bigint,
    is_keyed int NOT NULL DEFAULT 0
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- One for each claim of a limited job. A bucket is a hash of the limit's name and the job's key.
CREATE TABLE delayed_job_slots (
    id bigint NOT NULL PRIMARY KEY,
    bucket bigint NOT NULL,
    job_id bigint NOT NULL,
    worker varchar(255) NOT NULL,
    counted_until_ms bigint
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE INDEX delayed_job_slots_bucket ON delayed_job_slots (bucket);

-- The starts that count against a rate, until a time in Unix milliseconds.
CREATE TABLE delayed_job_starts (
    bucket bigint NOT NULL,
    until_ms bigint NOT NULL,
    jobs bigint NOT NULL,
    PRIMARY KEY (bucket, until_ms)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_schedules (
    name varchar(255) NOT NULL PRIMARY KEY,
    definition mediumtext NOT NULL,
    is_active int NOT NULL,
    next_at datetime(6) NOT NULL,
    last_at datetime(6),
    last_job_id bigint
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- `succeeded` and `cancelled` count the jobs that are no longer among its members.
CREATE TABLE delayed_job_batches (
    id bigint NOT NULL AUTO_INCREMENT PRIMARY KEY,
    description varchar(255),
    total bigint NOT NULL DEFAULT 0,
    succeeded bigint NOT NULL DEFAULT 0,
    cancelled bigint NOT NULL DEFAULT 0,
    created_at datetime(6) NOT NULL,
    ended_at datetime(6),
    closed_at datetime(6)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE INDEX delayed_job_batches_closed ON delayed_job_batches (closed_at);

-- A member whose job is gone has succeeded, unless it is marked.
CREATE TABLE delayed_job_members (
    batch_id bigint NOT NULL,
    job_id bigint NOT NULL,
    is_cancelled int NOT NULL DEFAULT 0,
    PRIMARY KEY (batch_id, job_id)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_follow_ups (
    batch_id bigint NOT NULL,
    cue varchar(255) NOT NULL,
    place bigint NOT NULL,
    job mediumtext NOT NULL,
    PRIMARY KEY (batch_id, cue, place)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- A period is a minute, as Unix seconds, or 0 for all time.
CREATE TABLE delayed_job_counters (
    period bigint NOT NULL,
    name varchar(255) NOT NULL,
    total bigint NOT NULL,
    PRIMARY KEY (period, name)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- `state` has no CHECK, which Rails dumps from Oracle MySQL in a form that it cannot load.
-- `recorded_on` is a copy of diesel's `run_on`, and so has its type.
CREATE TABLE async_schema_migrations (
    version varchar(50) NOT NULL PRIMARY KEY,
    direction varchar(255) NOT NULL DEFAULT 'up',
    state varchar(255) NOT NULL,
    name varchar(255) NOT NULL,
    recorded_on timestamp NULL,
    job_name varchar(255) NOT NULL,
    job_id bigint,
    queue varchar(255),
    priority int NOT NULL DEFAULT 0,
    script longtext,
    settings text,
    batch_cursor longtext,
    batch_rows bigint,
    rows_done bigint NOT NULL DEFAULT 0,
    rows_total bigint,
    worked_ms bigint NOT NULL DEFAULT 0,
    invalid_indexes text,
    last_error text,
    paused_at datetime(6),
    started_at datetime(6),
    finished_at datetime(6),
    created_at datetime(6) NOT NULL,
    updated_at datetime(6) NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_schema (
    version int NOT NULL PRIMARY KEY,
    oldest_compatible int NOT NULL,
    applied_at datetime(6) NOT NULL
) ENGINE = InnoDB;
