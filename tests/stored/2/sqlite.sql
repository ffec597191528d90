BEGIN TRANSACTION;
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
INSERT INTO "delayed_job_batches" VALUES(1,'Twins',3,0,0,'2026-12-24 19:02:34.649214',NULL,NULL);
CREATE TABLE delayed_job_counters (
    period integer NOT NULL,
    name varchar NOT NULL,
    total integer NOT NULL,
    PRIMARY KEY (period, name)
);
CREATE TABLE delayed_job_follow_ups (
    batch_id integer NOT NULL,
    cue varchar NOT NULL,
    place integer NOT NULL,
    job text NOT NULL,
    PRIMARY KEY (batch_id, cue, place)
);
INSERT INTO "delayed_job_follow_ups" VALUES(1,'success',1,'--- !Follow-up
name: Noop
handler: |
  --- !Noop
queue: null
priority: 0
metadata: null
unique: null
limit_key: null
at_micros: null
in_micros: 0
');
CREATE TABLE delayed_job_keys (
    digest varchar NOT NULL PRIMARY KEY,
    job_id integer NOT NULL
, turn_id integer, superseded_id integer, may_overlap integer NOT NULL DEFAULT 0);
INSERT INTO "delayed_job_keys" VALUES('28c797a7c5e6e8ed9105a8372d2679dc',3,NULL,2,0);
CREATE TABLE delayed_job_limits (
    name varchar NOT NULL PRIMARY KEY,
    counts_as varchar NOT NULL,
    concurrency integer,
    rate_jobs integer,
    rate_period_ms integer,
    is_keyed integer NOT NULL DEFAULT 0
);
CREATE TABLE delayed_job_members (
    batch_id integer NOT NULL,
    job_id integer NOT NULL,
    is_cancelled integer NOT NULL DEFAULT 0,
    PRIMARY KEY (batch_id, job_id)
);
INSERT INTO "delayed_job_members" VALUES(1,1,0);
INSERT INTO "delayed_job_members" VALUES(1,2,0);
INSERT INTO "delayed_job_members" VALUES(1,3,0);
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
CREATE TABLE delayed_job_pauses (
    queue varchar NOT NULL PRIMARY KEY,
    paused_at datetime
);
INSERT INTO "delayed_job_pauses" VALUES('held*','2026-12-24 19:02:34.634728');
CREATE TABLE delayed_job_schedules (
    name varchar NOT NULL PRIMARY KEY,
    definition text NOT NULL,
    is_active integer NOT NULL,
    next_at datetime NOT NULL,
    last_at datetime,
    last_job_id integer
);
CREATE TABLE delayed_job_schema (
    version integer PRIMARY KEY,
    oldest_compatible integer NOT NULL,
    applied_at datetime NOT NULL
);
INSERT INTO "delayed_job_schema" VALUES(1,1,'2026-12-24 19:02:34.613568');
INSERT INTO "delayed_job_schema" VALUES(2,1,'2026-12-24 19:02:34.613568');
CREATE TABLE delayed_job_slots (
    id integer NOT NULL PRIMARY KEY,
    bucket integer NOT NULL,
    job_id integer NOT NULL,
    worker varchar NOT NULL,
    counted_until_ms integer
);
CREATE TABLE delayed_job_starts (
    bucket integer NOT NULL,
    until_ms integer NOT NULL,
    jobs integer NOT NULL,
    PRIMARY KEY (bucket, until_ms)
);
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
, trouble text, is_stalled integer NOT NULL DEFAULT 0);
INSERT INTO "delayed_job_workers" VALUES('host:example pid:16014 life:3798aedc7bcd4a4f','example',16014,'0.1.0',NULL,NULL,NULL,NULL,'AsyncMigration,Noop,Slow','--- !Declarations
limits: {}
schedules: null
','ab75bad65e8f8d9eb4943600de0cadd4','2026-12-24 19:02:34.685578',8,1000,NULL,'2026-12-24 19:02:34.685578','2026-12-24 19:02:34.685578',NULL,0);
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
, queue varchar, name varchar, rescues integer NOT NULL DEFAULT 0, crashes integer NOT NULL DEFAULT 0, metadata text, checkpoint text, progress_done integer, progress_total integer, unique_key varchar, limit_key varchar, batch_id integer, waits_in integer NOT NULL DEFAULT 0, fairness_key varchar);
INSERT INTO "delayed_jobs" VALUES(1,0,0,'--- !Noop
',NULL,'2026-12-24 19:02:34.649564',NULL,NULL,NULL,'2026-12-24 19:02:34.649564','2026-12-24 19:02:34.649564','held_up','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1,0,NULL);
INSERT INTO "delayed_jobs" VALUES(2,0,0,'--- !Slow
version: 1
',NULL,'2026-12-24 19:02:34.665768','2026-12-24 19:02:34.689735',NULL,'host:example pid:16014 life:3798aedc7bcd4a4f','2026-12-24 19:02:34.665768','2026-12-24 19:02:34.665768',NULL,'Slow',0,0,NULL,NULL,NULL,NULL,'28c797a7c5e6e8ed9105a8372d2679dc',NULL,1,0,NULL);
INSERT INTO "delayed_jobs" VALUES(3,0,0,'--- !Slow
version: 2
',NULL,'2026-12-24 19:02:34.817021',NULL,NULL,NULL,'2026-12-24 19:02:34.817021','2026-12-24 19:02:34.817021',NULL,'Slow',0,0,NULL,NULL,NULL,NULL,'28c797a7c5e6e8ed9105a8372d2679dc',NULL,1,-4339373899914458076,NULL);
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (CAST(name AS text), CAST(COALESCE(queue, 'default') AS text), CAST(priority AS integer), run_at) WHERE failed_at IS NULL;
CREATE INDEX delayed_jobs_lines ON delayed_jobs (waits_in, CAST(priority AS integer), run_at) WHERE failed_at IS NULL;
CREATE INDEX delayed_jobs_failed ON delayed_jobs (failed_at) WHERE failed_at IS NOT NULL;
CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);
CREATE INDEX delayed_job_slots_bucket ON delayed_job_slots (bucket);
CREATE INDEX delayed_job_batches_closed ON delayed_job_batches (closed_at);
CREATE INDEX delayed_job_members_job ON delayed_job_members (job_id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('delayed_job_batches',1);
INSERT INTO "sqlite_sequence" VALUES('delayed_jobs',3);
COMMIT;
