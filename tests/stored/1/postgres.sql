SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.__diesel_schema_migrations (
    version character varying(50) NOT NULL,
    run_on timestamp without time zone DEFAULT CURRENT_TIMESTAMP NOT NULL
);
CREATE TABLE public.async_schema_migrations (
    version character varying(50) NOT NULL,
    direction character varying DEFAULT 'up'::character varying NOT NULL,
    state character varying NOT NULL,
    name character varying NOT NULL,
    recorded_on timestamp without time zone,
    job_name character varying NOT NULL,
    job_id bigint,
    queue character varying,
    priority integer DEFAULT 0 NOT NULL,
    script text,
    settings text,
    batch_cursor text,
    batch_rows bigint,
    rows_done bigint DEFAULT 0 NOT NULL,
    rows_total bigint,
    worked_ms bigint DEFAULT 0 NOT NULL,
    invalid_indexes text,
    last_error text,
    paused_at timestamp without time zone,
    started_at timestamp without time zone,
    finished_at timestamp without time zone,
    created_at timestamp without time zone NOT NULL,
    updated_at timestamp without time zone NOT NULL,
    CONSTRAINT async_schema_migrations_state_check CHECK (((state)::text = ANY ((ARRAY['created'::character varying, 'pending'::character varying, 'processing'::character varying, 'done'::character varying, 'failed'::character varying])::text[])))
);
CREATE TABLE public.delayed_job_batches (
    id bigint NOT NULL,
    description character varying,
    total bigint DEFAULT 0 NOT NULL,
    succeeded bigint DEFAULT 0 NOT NULL,
    cancelled bigint DEFAULT 0 NOT NULL,
    created_at timestamp without time zone NOT NULL,
    ended_at timestamp without time zone,
    closed_at timestamp without time zone
);
CREATE SEQUENCE public.delayed_job_batches_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.delayed_job_batches_id_seq OWNED BY public.delayed_job_batches.id;
CREATE TABLE public.delayed_job_counters (
    period bigint NOT NULL,
    name character varying NOT NULL,
    total bigint NOT NULL
);
CREATE TABLE public.delayed_job_follow_ups (
    batch_id bigint NOT NULL,
    cue character varying NOT NULL,
    place bigint NOT NULL,
    job text NOT NULL
);
CREATE TABLE public.delayed_job_keys (
    digest character varying NOT NULL,
    job_id bigint NOT NULL
);
CREATE TABLE public.delayed_job_limits (
    name character varying NOT NULL,
    counts_as character varying NOT NULL,
    concurrency bigint,
    rate_jobs bigint,
    rate_period_ms bigint,
    is_keyed integer DEFAULT 0 NOT NULL
);
CREATE TABLE public.delayed_job_members (
    batch_id bigint NOT NULL,
    job_id bigint NOT NULL,
    is_cancelled integer DEFAULT 0 NOT NULL
);
CREATE TABLE public.delayed_job_outcomes (
    id bigint NOT NULL,
    name character varying,
    queue character varying,
    ending character varying NOT NULL,
    attempts integer NOT NULL,
    worker character varying,
    output text,
    error text,
    started_at timestamp without time zone,
    ended_at timestamp without time zone NOT NULL,
    expires_at timestamp without time zone NOT NULL
);
CREATE TABLE public.delayed_job_pauses (
    queue character varying NOT NULL,
    paused_at timestamp without time zone
);
CREATE TABLE public.delayed_job_schedules (
    name character varying NOT NULL,
    definition text NOT NULL,
    is_active integer NOT NULL,
    next_at timestamp without time zone NOT NULL,
    last_at timestamp without time zone,
    last_job_id bigint
);
CREATE TABLE public.delayed_job_schema (
    version integer NOT NULL,
    oldest_compatible integer NOT NULL,
    applied_at timestamp without time zone NOT NULL
);
CREATE TABLE public.delayed_job_slots (
    id bigint NOT NULL,
    bucket bigint NOT NULL,
    job_id bigint NOT NULL,
    worker character varying NOT NULL,
    counted_until_ms bigint
);
CREATE TABLE public.delayed_job_starts (
    bucket bigint NOT NULL,
    until_ms bigint NOT NULL,
    jobs bigint NOT NULL
);
CREATE TABLE public.delayed_job_workers (
    name character varying NOT NULL,
    hostname character varying NOT NULL,
    pid bigint NOT NULL,
    version character varying NOT NULL,
    queues text,
    except_queues text,
    min_priority integer,
    max_priority integer,
    job_names text NOT NULL,
    declarations text,
    declarations_digest character varying,
    declared_at timestamp without time zone,
    threads integer NOT NULL,
    dead_after_ms bigint NOT NULL,
    told_to character varying,
    started_at timestamp without time zone NOT NULL,
    beat_at timestamp without time zone NOT NULL
);
CREATE TABLE public.delayed_jobs (
    id bigint NOT NULL,
    priority integer DEFAULT 0 NOT NULL,
    attempts integer DEFAULT 0 NOT NULL,
    handler text NOT NULL,
    last_error text,
    run_at timestamp without time zone DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'::text),
    locked_at timestamp without time zone,
    failed_at timestamp without time zone,
    locked_by character varying,
    created_at timestamp without time zone DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'::text),
    updated_at timestamp without time zone DEFAULT (statement_timestamp() AT TIME ZONE 'UTC'::text),
    queue character varying,
    name character varying,
    rescues integer DEFAULT 0 NOT NULL,
    crashes integer DEFAULT 0 NOT NULL,
    metadata text,
    checkpoint text,
    progress_done bigint,
    progress_total bigint,
    unique_key character varying,
    limit_key character varying,
    batch_id bigint
)
WITH (fillfactor='35');
CREATE SEQUENCE public.delayed_jobs_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.delayed_jobs_id_seq OWNED BY public.delayed_jobs.id;
CREATE TABLE public.items (
    id bigint NOT NULL,
    visits bigint
);
ALTER TABLE ONLY public.delayed_job_batches ALTER COLUMN id SET DEFAULT nextval('public.delayed_job_batches_id_seq'::regclass);
ALTER TABLE ONLY public.delayed_jobs ALTER COLUMN id SET DEFAULT nextval('public.delayed_jobs_id_seq'::regclass);
INSERT INTO public.__diesel_schema_migrations VALUES ('1', '2026-12-23 06:23:49.770377');
INSERT INTO public.__diesel_schema_migrations VALUES ('2', '2026-12-23 06:23:49.776639');
INSERT INTO public.async_schema_migrations VALUES ('1', 'up', 'pending', '1_visit.async', '2026-12-23 06:23:49.770377', 'AsyncMigration', 7, 'held', 0, 'UPDATE items SET visits = visits + 1 WHERE /* batch */ TRUE
', 'in_transaction: true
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
', NULL, NULL, 0, NULL, 0, NULL, NULL, NULL, NULL, NULL, '2026-12-23 06:23:50.772172', '2026-12-23 06:23:50.774594');
INSERT INTO public.async_schema_migrations VALUES ('2', 'up', 'created', '2_more.async', '2026-12-23 06:23:49.776639', 'AsyncMigration', NULL, 'held', 0, 'CREATE INDEX items_visits ON items (visits)
', 'in_transaction: true
', NULL, NULL, 0, NULL, 0, NULL, NULL, NULL, NULL, NULL, '2026-12-23 06:23:50.777608', '2026-12-23 06:23:50.777915');
INSERT INTO public.delayed_job_batches VALUES (1, 'Both', 2, 0, 0, '2026-12-23 06:23:50.588631', NULL, NULL);
INSERT INTO public.delayed_job_batches VALUES (2, NULL, 2, 0, 0, '2026-12-23 06:23:50.660519', NULL, NULL);
INSERT INTO public.delayed_job_counters VALUES (0, 'succeeded', 1);
INSERT INTO public.delayed_job_counters VALUES (0, 'run_within_5_ms', 1);
INSERT INTO public.delayed_job_counters VALUES (1798006980, 'succeeded', 1);
INSERT INTO public.delayed_job_counters VALUES (0, 'failed', 2);
INSERT INTO public.delayed_job_counters VALUES (0, 'run_within_25_ms', 2);
INSERT INTO public.delayed_job_counters VALUES (0, 'run_micros', 14796);
INSERT INTO public.delayed_job_counters VALUES (0, 'wait_within_500_ms', 3);
INSERT INTO public.delayed_job_counters VALUES (0, 'wait_micros', 416135);
INSERT INTO public.delayed_job_counters VALUES (1798006980, 'failed', 2);
INSERT INTO public.delayed_job_follow_ups VALUES (1, 'success', 2, '--- !Follow-up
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
INSERT INTO public.delayed_job_follow_ups VALUES (1, 'end', 3, '--- !Follow-up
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
INSERT INTO public.delayed_job_follow_ups VALUES (2, 'step', 1, '--- !Follow-up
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
INSERT INTO public.delayed_job_keys VALUES ('cfd04cc1b3f9f60fbe32f8c4704afcff', 9);
INSERT INTO public.delayed_job_keys VALUES ('05b84106cd99832332f5864816844b8e', 12);
INSERT INTO public.delayed_job_limits VALUES ('Slow', 'Slow', 1, 100, 60000, 1);
INSERT INTO public.delayed_job_members VALUES (1, 4, 0);
INSERT INTO public.delayed_job_members VALUES (1, 5, 0);
INSERT INTO public.delayed_job_members VALUES (2, 6, 0);
INSERT INTO public.delayed_job_outcomes VALUES (1, 'Noop', NULL, 'succeeded', 0, 'host:example pid:4569 life:0d5a50d945a6dd32', NULL, NULL, '2026-12-23 06:23:50.091648', '2026-12-23 06:23:50.091668', '2999-01-01 00:00:00');
INSERT INTO public.delayed_job_outcomes VALUES (2, 'Jam', NULL, 'failed', 1, 'host:example pid:4569 life:0d5a50d945a6dd32', NULL, 'sh ended with exit status: 1
jammed', '2026-12-23 06:23:50.091762', '2026-12-23 06:23:50.09735', '2999-01-01 00:00:00');
INSERT INTO public.delayed_job_pauses VALUES ('held', '2026-12-23 06:23:50.457585');
INSERT INTO public.delayed_job_schedules VALUES ('yearly', '--- !Schedule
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
', 1, '2026-12-31 23:00:00', NULL, NULL);
INSERT INTO public.delayed_job_schema VALUES (1, 1, '2026-12-23 06:23:49.741811');
INSERT INTO public.delayed_job_slots VALUES (6689577055907888954, 1298710451776432804, 10, 'host:example pid:4685 life:41dcff9572365a84', 1798007091600);
INSERT INTO public.delayed_job_starts VALUES (1298710451776432804, 1798007091600, 1);
INSERT INTO public.delayed_job_workers VALUES ('host:example pid:4685 life:41dcff9572365a84', 'example', 4685, '0.1.0', NULL, NULL, NULL, NULL, 'AsyncMigration,Jam,Noop,Slow', '--- !Declarations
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
', '017ae962450a3199974cfe145b026aeb', '2026-12-23 06:23:51.039523', 8, 1000, NULL, '2026-12-23 06:23:51.039885', '2026-12-23 06:23:53.381165');
INSERT INTO public.delayed_jobs VALUES (2, 0, 1, '--- !Jam
', 'sh ended with exit status: 1
jammed', '2026-12-23 06:23:49.96284', NULL, '2026-12-23 06:23:50.099324', NULL, '2026-12-23 06:23:49.96284', '2026-12-23 06:23:50.099324', NULL, 'Jam', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (3, 0, 1, '--- !Jam
', 'sh ended with exit status: 1
jammed', '2999-01-01 00:00:00', NULL, NULL, NULL, '2026-12-23 06:23:50.198566', '2026-12-23 06:23:50.332626', NULL, 'Jam', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (4, 0, 0, '--- !Noop
', NULL, '2026-12-23 06:23:50.592288', NULL, NULL, NULL, '2026-12-23 06:23:50.592288', '2026-12-23 06:23:50.592288', 'held', 'Noop', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, 1);
INSERT INTO public.delayed_jobs VALUES (5, 0, 0, '--- !Noop
', NULL, '2026-12-23 06:23:50.592288', NULL, NULL, NULL, '2026-12-23 06:23:50.592288', '2026-12-23 06:23:50.592288', 'held', 'Noop', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, 1);
INSERT INTO public.delayed_jobs VALUES (6, 0, 0, '--- !Noop
', NULL, '2026-12-23 06:23:50.6627', NULL, NULL, NULL, '2026-12-23 06:23:50.6627', '2026-12-23 06:23:50.6627', 'held', 'Noop', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, 2);
INSERT INTO public.delayed_jobs VALUES (7, 0, 0, '--- !AsyncMigration
version: ''1''
', NULL, '2026-12-23 06:23:50.774006', NULL, NULL, NULL, '2026-12-23 06:23:50.774006', '2026-12-23 06:23:50.774006', 'held', 'AsyncMigration', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (8, 5, 0, '--- !Noop
', NULL, '2026-12-23 06:23:50.840755', NULL, NULL, NULL, '2026-12-23 06:23:50.840755', '2026-12-23 06:23:50.840755', 'held', 'Noop', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (9, 0, 0, '--- !Noop
', NULL, '2026-12-23 06:23:50.904276', NULL, NULL, NULL, '2026-12-23 06:23:50.904276', '2026-12-23 06:23:50.904276', 'held', 'Noop', 0, 0, NULL, NULL, NULL, NULL, 'cfd04cc1b3f9f60fbe32f8c4704afcff', NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (11, 0, 0, '--- !Noop
text: thé 🍵
', NULL, '2026-12-23 06:23:53.541465', NULL, NULL, NULL, '2026-12-23 06:23:53.541465', '2026-12-23 06:23:53.541465', NULL, 'Noop', 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (12, 0, 0, '--- !Noop
', NULL, '2999-01-01 00:00:00', NULL, NULL, NULL, '2026-12-23 06:23:53.606423', '2026-12-23 06:23:53.606423', NULL, 'Noop', 0, 0, NULL, NULL, NULL, NULL, '05b84106cd99832332f5864816844b8e', NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (13, 0, 0, '--- !ruby/struct:Noop {n: 1}', NULL, '2026-12-23 06:23:53.67757', NULL, NULL, NULL, '2026-12-23 06:23:53.67757', '2026-12-23 06:23:53.67757', NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.delayed_jobs VALUES (10, 0, 0, '--- !Slow
customer: 7
', NULL, '2026-12-23 06:23:50.963411', '2026-12-23 06:23:51.07505', NULL, 'host:example pid:4685 life:41dcff9572365a84', '2026-12-23 06:23:50.963411', '2026-12-23 06:23:50.963411', NULL, 'Slow', 0, 0, '--- !Metadata
trace: abc
', '--- !Checkpoint
3
', 3, 10, NULL, '7', NULL);
INSERT INTO public.items VALUES (1, 0);
INSERT INTO public.items VALUES (2, 0);
INSERT INTO public.items VALUES (3, 0);
SELECT pg_catalog.setval('public.delayed_job_batches_id_seq', 2, true);
SELECT pg_catalog.setval('public.delayed_jobs_id_seq', 13, true);
ALTER TABLE ONLY public.__diesel_schema_migrations
    ADD CONSTRAINT __diesel_schema_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.async_schema_migrations
    ADD CONSTRAINT async_schema_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.delayed_job_batches
    ADD CONSTRAINT delayed_job_batches_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.delayed_job_counters
    ADD CONSTRAINT delayed_job_counters_pkey PRIMARY KEY (period, name);
ALTER TABLE ONLY public.delayed_job_follow_ups
    ADD CONSTRAINT delayed_job_follow_ups_pkey PRIMARY KEY (batch_id, cue, place);
ALTER TABLE ONLY public.delayed_job_keys
    ADD CONSTRAINT delayed_job_keys_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY public.delayed_job_limits
    ADD CONSTRAINT delayed_job_limits_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.delayed_job_members
    ADD CONSTRAINT delayed_job_members_pkey PRIMARY KEY (batch_id, job_id);
ALTER TABLE ONLY public.delayed_job_outcomes
    ADD CONSTRAINT delayed_job_outcomes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.delayed_job_pauses
    ADD CONSTRAINT delayed_job_pauses_pkey PRIMARY KEY (queue);
ALTER TABLE ONLY public.delayed_job_schedules
    ADD CONSTRAINT delayed_job_schedules_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.delayed_job_schema
    ADD CONSTRAINT delayed_job_schema_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.delayed_job_slots
    ADD CONSTRAINT delayed_job_slots_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.delayed_job_starts
    ADD CONSTRAINT delayed_job_starts_pkey PRIMARY KEY (bucket, until_ms);
ALTER TABLE ONLY public.delayed_job_workers
    ADD CONSTRAINT delayed_job_workers_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.delayed_jobs
    ADD CONSTRAINT delayed_jobs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (id);
CREATE INDEX delayed_job_batches_closed ON public.delayed_job_batches USING btree (closed_at);
CREATE INDEX delayed_job_outcomes_expiry ON public.delayed_job_outcomes USING btree (expires_at);
CREATE INDEX delayed_job_slots_bucket ON public.delayed_job_slots USING btree (bucket);
CREATE INDEX delayed_jobs_failed ON public.delayed_jobs USING btree (failed_at) WHERE (failed_at IS NOT NULL);
CREATE INDEX delayed_jobs_lanes ON public.delayed_jobs USING btree (name, COALESCE(queue, 'default'::character varying), priority, run_at, id) WHERE (failed_at IS NULL);
