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
    queue varchar(255),
    created_at datetime(6) DEFAULT (UTC_TIMESTAMP(6)),
    updated_at datetime(6) DEFAULT (UTC_TIMESTAMP(6))
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- Ours come one by one, so that they can be added to a table that is already there.
ALTER TABLE delayed_jobs ADD COLUMN name varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
ALTER TABLE delayed_jobs ADD COLUMN rescues int NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN crashes int NOT NULL DEFAULT 0;
ALTER TABLE delayed_jobs ADD COLUMN metadata mediumtext CHARACTER SET utf8mb4;
ALTER TABLE delayed_jobs ADD COLUMN checkpoint mediumtext CHARACTER SET utf8mb4;
ALTER TABLE delayed_jobs ADD COLUMN progress_done bigint;
ALTER TABLE delayed_jobs ADD COLUMN progress_total bigint;

-- A claim reads only the names, queues and priorities that have work for it.
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (failed_at, name, queue, priority, run_at, id);

CREATE TABLE delayed_job_workers (
    name varchar(255) NOT NULL PRIMARY KEY,
    hostname varchar(255) NOT NULL,
    pid bigint NOT NULL,
    version varchar(255) NOT NULL,
    queues mediumtext,
    job_names mediumtext NOT NULL,
    threads int NOT NULL,
    dead_after_ms bigint NOT NULL,
    started_at datetime(6) NOT NULL,
    beat_at datetime(6) NOT NULL
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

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
    finished_at datetime(6) NOT NULL,
    expires_at datetime(6) NOT NULL
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);

-- `recorded_on` is a copy of diesel's `run_on`, and so has its type.
CREATE TABLE async_schema_migrations (
    version varchar(50) NOT NULL PRIMARY KEY,
    direction varchar(255) NOT NULL DEFAULT 'up',
    state varchar(255) NOT NULL CHECK (state IN ('created', 'pending', 'processing', 'done', 'failed')),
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
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE TABLE delayed_job_schema (
    version int NOT NULL PRIMARY KEY,
    oldest_compatible int NOT NULL,
    applied_at datetime(6) NOT NULL
) ENGINE = InnoDB;
