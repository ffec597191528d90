BEGIN TRANSACTION;
CREATE TABLE __diesel_schema_migrations (
       version VARCHAR(50) PRIMARY KEY NOT NULL,
       run_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP
);
INSERT INTO "__diesel_schema_migrations" VALUES('1','2026-12-23 06:23:45');
INSERT INTO "__diesel_schema_migrations" VALUES('2','2026-12-23 06:23:45');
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
INSERT INTO "async_schema_migrations" VALUES('1','up','pending','1_visit.async','2026-12-23 06:23:45','AsyncMigration',7,'held',0,'UPDATE items SET visits = visits + 1 WHERE /* batch */ TRUE
','in_transaction: true
batch:
  table: items
  key: id
  pacing:
    budget:
      secs: 0
      nanos: 100000000
    throttle:
      secs: 0
      nanos: 0
    max_rows: 50000
',NULL,NULL,0,NULL,0,NULL,NULL,NULL,NULL,NULL,'2026-12-23 06:23:46.434758','2026-12-23 06:23:46.435697');
INSERT INTO "async_schema_migrations" VALUES('2','up','created','2_more.async','2026-12-23 06:23:45','AsyncMigration',NULL,'held',0,'CREATE INDEX items_visits ON items (visits)
','in_transaction: true
',NULL,NULL,0,NULL,0,NULL,NULL,NULL,NULL,NULL,'2026-12-23 06:23:46.437188','2026-12-23 06:23:46.437297');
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
INSERT INTO "delayed_job_batches" VALUES(1,'Both',2,0,0,'2026-12-23 06:23:46.371134',NULL,NULL);
INSERT INTO "delayed_job_batches" VALUES(2,NULL,2,0,0,'2026-12-23 06:23:46.399283',NULL,NULL);
CREATE TABLE delayed_job_counters (
    period integer NOT NULL,
    name varchar NOT NULL,
    total integer NOT NULL,
    PRIMARY KEY (period, name)
);
INSERT INTO "delayed_job_counters" VALUES(0,'succeeded',1);
INSERT INTO "delayed_job_counters" VALUES(0,'failed',2);
INSERT INTO "delayed_job_counters" VALUES(0,'run_within_5_ms',3);
INSERT INTO "delayed_job_counters" VALUES(0,'run_micros',8573);
INSERT INTO "delayed_job_counters" VALUES(0,'wait_within_100_ms',3);
INSERT INTO "delayed_job_counters" VALUES(0,'wait_micros',140235);
INSERT INTO "delayed_job_counters" VALUES(1798006980,'succeeded',1);
INSERT INTO "delayed_job_counters" VALUES(1798006980,'failed',2);
CREATE TABLE delayed_job_follow_ups (
    batch_id integer NOT NULL,
    cue varchar NOT NULL,
    place integer NOT NULL,
    job text NOT NULL,
    PRIMARY KEY (batch_id, cue, place)
);
INSERT INTO "delayed_job_follow_ups" VALUES(1,'success',2,'--- !Follow-up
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
INSERT INTO "delayed_job_follow_ups" VALUES(1,'end',3,'--- !Follow-up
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
INSERT INTO "delayed_job_follow_ups" VALUES(2,'step',1,'--- !Follow-up
name: Noop
handler: |
  --- !Noop
  n: 2
queue: held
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
);
INSERT INTO "delayed_job_keys" VALUES('cfd04cc1b3f9f60fbe32f8c4704afcff',9);
INSERT INTO "delayed_job_keys" VALUES('05b84106cd99832332f5864816844b8e',12);
CREATE TABLE delayed_job_limits (
    name varchar NOT NULL PRIMARY KEY,
    counts_as varchar NOT NULL,
    concurrency integer,
    rate_jobs integer,
    rate_period_ms integer,
    is_keyed integer NOT NULL DEFAULT 0
);
INSERT INTO "delayed_job_limits" VALUES('Slow','Slow',1,100,60000,1);
CREATE TABLE delayed_job_members (
    batch_id integer NOT NULL,
    job_id integer NOT NULL,
    is_cancelled integer NOT NULL DEFAULT 0,
    PRIMARY KEY (batch_id, job_id)
);
INSERT INTO "delayed_job_members" VALUES(1,4,0);
INSERT INTO "delayed_job_members" VALUES(1,5,0);
INSERT INTO "delayed_job_members" VALUES(2,6,0);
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
INSERT INTO "delayed_job_outcomes" VALUES(1,'Noop',NULL,'succeeded',0,'host:example pid:4280 life:9d2135575923c47c',NULL,NULL,'2026-12-23 06:23:46.043270','2026-12-23 06:23:46.043290','2999-01-01 00:00:00.000000');
INSERT INTO "delayed_job_outcomes" VALUES(2,'Jam',NULL,'failed',1,'host:example pid:4280 life:9d2135575923c47c',NULL,'sh ended with exit status: 1
jammed','2026-12-23 06:23:46.043257','2026-12-23 06:23:46.047242','2999-01-01 00:00:00.000000');
CREATE TABLE delayed_job_pauses (
    queue varchar NOT NULL PRIMARY KEY,
    paused_at datetime
);
INSERT INTO "delayed_job_pauses" VALUES('held','2026-12-23 06:23:46.167306');
CREATE TABLE delayed_job_schedules (
    name varchar NOT NULL PRIMARY KEY,
    definition text NOT NULL,
    is_active integer NOT NULL,
    next_at datetime NOT NULL,
    last_at datetime,
    last_job_id integer
);
INSERT INTO "delayed_job_schedules" VALUES('yearly','--- !Schedule
timing:
  cron: 0 0 1 1 *
  zone: Europe/Berlin
  every_ms: null
missed: once
skip_if_unfinished: false
job:
  name: Noop
  handler: |
    --- !Noop
    n: 1
  queue: null
  priority: 0
  metadata: null
  unique: null
  limit_key: null
  at_micros: null
  in_micros: 0
',1,'2026-12-31 23:00:00.000000',NULL,NULL);
CREATE TABLE delayed_job_schema (
    version integer PRIMARY KEY,
    oldest_compatible integer NOT NULL,
    applied_at datetime NOT NULL
);
INSERT INTO "delayed_job_schema" VALUES(1,1,'2026-12-23 06:23:45.789945');
CREATE TABLE delayed_job_slots (
    id integer NOT NULL PRIMARY KEY,
    bucket integer NOT NULL,
    job_id integer NOT NULL,
    worker varchar NOT NULL,
    counted_until_ms integer
);
INSERT INTO "delayed_job_slots" VALUES(1695339168810513893,1298710451776432804,10,'host:example pid:4416 life:1448c8b34c559789',1798007087400);
CREATE TABLE delayed_job_starts (
    bucket integer NOT NULL,
    until_ms integer NOT NULL,
    jobs integer NOT NULL,
    PRIMARY KEY (bucket, until_ms)
);
INSERT INTO "delayed_job_starts" VALUES(1298710451776432804,1798007087400,1);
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
INSERT INTO "delayed_job_workers" VALUES('host:example pid:4416 life:1448c8b34c559789','example',4416,'0.1.0',NULL,NULL,NULL,NULL,'AsyncMigration,Jam,Noop,Slow','--- !Declarations
limits:
  Slow:
    counts_as: Slow
    concurrency: 1
    rate_jobs: 100
    rate_period_ms: 60000
    is_keyed: true
schedules:
  yearly:
    timing:
      cron: 0 0 1 1 *
      zone: Europe/Berlin
      every_ms: null
    missed: once
    skip_if_unfinished: false
    job:
      name: Noop
      handler: |
        --- !Noop
        n: 1
      queue: null
      priority: 0
      metadata: null
      unique: null
      limit_key: null
      at_micros: null
      in_micros: 0
','017ae962450a3199974cfe145b026aeb','2026-12-23 06:23:46.544535',8,1000,NULL,'2026-12-23 06:23:46.544535','2026-12-23 06:23:48.884594');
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
, queue varchar, name varchar, rescues integer NOT NULL DEFAULT 0, crashes integer NOT NULL DEFAULT 0, metadata text, checkpoint text, progress_done integer, progress_total integer, unique_key varchar, limit_key varchar, batch_id integer);
INSERT INTO "delayed_jobs" VALUES(2,0,1,'--- !Jam
','sh ended with exit status: 1
jammed','2026-12-23 06:23:46.002052',NULL,'2026-12-23 06:23:46.048176',NULL,'2026-12-23 06:23:46.002052','2026-12-23 06:23:46.048176',NULL,'Jam',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(3,0,1,'--- !Jam
','sh ended with exit status: 1
jammed','2999-01-01 00:00:00.000000',NULL,NULL,NULL,'2026-12-23 06:23:46.086472','2026-12-23 06:23:46.131309',NULL,'Jam',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(4,0,0,'--- !Noop
',NULL,'2026-12-23 06:23:46.371925',NULL,NULL,NULL,'2026-12-23 06:23:46.371925','2026-12-23 06:23:46.371925','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1);
INSERT INTO "delayed_jobs" VALUES(5,0,0,'--- !Noop
',NULL,'2026-12-23 06:23:46.371925',NULL,NULL,NULL,'2026-12-23 06:23:46.371925','2026-12-23 06:23:46.371925','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1);
INSERT INTO "delayed_jobs" VALUES(6,0,0,'--- !Noop
',NULL,'2026-12-23 06:23:46.399941',NULL,NULL,NULL,'2026-12-23 06:23:46.399941','2026-12-23 06:23:46.399941','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,2);
INSERT INTO "delayed_jobs" VALUES(7,0,0,'--- !AsyncMigration
version: ''1''
',NULL,'2026-12-23 06:23:46.435499',NULL,NULL,NULL,'2026-12-23 06:23:46.435499','2026-12-23 06:23:46.435499','held','AsyncMigration',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(8,5,0,'--- !Noop
',NULL,'2026-12-23 06:23:46.463372',NULL,NULL,NULL,'2026-12-23 06:23:46.463372','2026-12-23 06:23:46.463372','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(9,0,0,'--- !Noop
',NULL,'2026-12-23 06:23:46.489763',NULL,NULL,NULL,'2026-12-23 06:23:46.489763','2026-12-23 06:23:46.489763','held','Noop',0,0,NULL,NULL,NULL,NULL,'cfd04cc1b3f9f60fbe32f8c4704afcff',NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(10,0,0,'--- !Slow
customer: 7
',NULL,'2026-12-23 06:23:46.515803','2026-12-23 06:23:46.554239',NULL,'host:example pid:4416 life:1448c8b34c559789','2026-12-23 06:23:46.515803','2026-12-23 06:23:46.515803',NULL,'Slow',0,0,'--- !Metadata
trace: abc
','--- !Checkpoint
3
',3,10,NULL,'7',NULL);
INSERT INTO "delayed_jobs" VALUES(11,0,0,'--- !Noop
text: thé 🍵
',NULL,'2026-12-23 06:23:49.048089',NULL,NULL,NULL,'2026-12-23 06:23:49.048089','2026-12-23 06:23:49.048089',NULL,'Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(12,0,0,'--- !Noop
',NULL,'2999-01-01 00:00:00.000000',NULL,NULL,NULL,'2026-12-23 06:23:49.077983','2026-12-23 06:23:49.077983',NULL,'Noop',0,0,NULL,NULL,NULL,NULL,'05b84106cd99832332f5864816844b8e',NULL,NULL);
INSERT INTO "delayed_jobs" VALUES(13,0,0,'--- !ruby/struct:Noop {n: 1}',NULL,'2026-12-23 06:23:49.237000',NULL,NULL,NULL,'2026-12-23 06:23:49.237000','2026-12-23 06:23:49.237000',NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE items (id bigint PRIMARY KEY, visits bigint);
INSERT INTO "items" VALUES(1,0);
INSERT INTO "items" VALUES(2,0);
INSERT INTO "items" VALUES(3,0);
CREATE INDEX delayed_jobs_lanes ON delayed_jobs (CAST(name AS text), CAST(COALESCE(queue, 'default') AS text), CAST(priority AS integer), run_at) WHERE failed_at IS NULL;
CREATE INDEX delayed_jobs_failed ON delayed_jobs (failed_at) WHERE failed_at IS NOT NULL;
CREATE INDEX delayed_job_outcomes_expiry ON delayed_job_outcomes (expires_at);
CREATE INDEX delayed_job_slots_bucket ON delayed_job_slots (bucket);
CREATE INDEX delayed_job_batches_closed ON delayed_job_batches (closed_at);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('delayed_jobs',13);
INSERT INTO "sqlite_sequence" VALUES('delayed_job_batches',2);
COMMIT;
