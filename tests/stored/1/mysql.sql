CREATE TABLE `__diesel_schema_migrations` (
  `version` varchar(50) NOT NULL,
  `run_on` timestamp NOT NULL DEFAULT current_timestamp(),
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci;
INSERT INTO `__diesel_schema_migrations` VALUES
('1','2026-12-23 06:23:53'),
('2','2026-12-23 06:23:53');
CREATE TABLE `async_schema_migrations` (
  `version` varchar(50) NOT NULL,
  `direction` varchar(255) NOT NULL DEFAULT 'up',
  `state` varchar(255) NOT NULL,
  `name` varchar(255) NOT NULL,
  `recorded_on` timestamp NULL DEFAULT NULL,
  `job_name` varchar(255) NOT NULL,
  `job_id` bigint(20) DEFAULT NULL,
  `queue` varchar(255) DEFAULT NULL,
  `priority` int(11) NOT NULL DEFAULT 0,
  `script` longtext DEFAULT NULL,
  `settings` text DEFAULT NULL,
  `batch_cursor` longtext DEFAULT NULL,
  `batch_rows` bigint(20) DEFAULT NULL,
  `rows_done` bigint(20) NOT NULL DEFAULT 0,
  `rows_total` bigint(20) DEFAULT NULL,
  `worked_ms` bigint(20) NOT NULL DEFAULT 0,
  `invalid_indexes` text DEFAULT NULL,
  `last_error` text DEFAULT NULL,
  `paused_at` datetime(6) DEFAULT NULL,
  `started_at` datetime(6) DEFAULT NULL,
  `finished_at` datetime(6) DEFAULT NULL,
  `created_at` datetime(6) NOT NULL,
  `updated_at` datetime(6) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `async_schema_migrations` VALUES
('1','up','pending','1_visit.async','2026-12-23 06:23:53','AsyncMigration',7,'held',0,'UPDATE items SET visits = visits + 1 WHERE /* batch */ TRUE\n','in_transaction: true\nbatch:\n  table: items\n  key: id\n  pacing:\n    budget:\n      secs: 0\n      nanos: 100000000\n    throttle:\n      secs: 0\n      nanos: 0\n    max_rows: 50000\n',NULL,NULL,0,NULL,0,NULL,NULL,NULL,NULL,NULL,'2026-12-23 06:23:54.490740','2026-12-23 06:23:54.493772'),
('2','up','created','2_more.async','2026-12-23 06:23:53','AsyncMigration',NULL,'held',0,'CREATE INDEX items_visits ON items (visits)\n','in_transaction: true\n',NULL,NULL,0,NULL,0,NULL,NULL,NULL,NULL,NULL,'2026-12-23 06:23:54.497525','2026-12-23 06:23:54.497974');
CREATE TABLE `delayed_job_batches` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `description` varchar(255) DEFAULT NULL,
  `total` bigint(20) NOT NULL DEFAULT 0,
  `succeeded` bigint(20) NOT NULL DEFAULT 0,
  `cancelled` bigint(20) NOT NULL DEFAULT 0,
  `created_at` datetime(6) NOT NULL,
  `ended_at` datetime(6) DEFAULT NULL,
  `closed_at` datetime(6) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_job_batches_closed` (`closed_at`)
) ENGINE=InnoDB AUTO_INCREMENT=3 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_batches` VALUES
(1,'Both',2,0,0,'2026-12-23 06:23:54.378536',NULL,NULL),
(2,NULL,2,0,0,'2026-12-23 06:23:54.424090',NULL,NULL);
CREATE TABLE `delayed_job_counters` (
  `period` bigint(20) NOT NULL,
  `name` varchar(255) NOT NULL,
  `total` bigint(20) NOT NULL,
  PRIMARY KEY (`period`,`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_counters` VALUES
(0,'failed',2),
(0,'run_micros',4988),
(0,'run_within_5_ms',3),
(0,'succeeded',1),
(0,'wait_micros',161628),
(0,'wait_within_100_ms',3),
(1798006980,'failed',2),
(1798006980,'succeeded',1);
CREATE TABLE `delayed_job_follow_ups` (
  `batch_id` bigint(20) NOT NULL,
  `cue` varchar(255) NOT NULL,
  `place` bigint(20) NOT NULL,
  `job` mediumtext NOT NULL,
  PRIMARY KEY (`batch_id`,`cue`,`place`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_follow_ups` VALUES
(1,'end',3,'--- !Follow-up\nname: Noop\nhandler: |\n  --- !Noop\nqueue: null\npriority: 0\nmetadata: null\nunique: null\nlimit_key: null\nat_micros: null\nin_micros: 0\n'),
(1,'success',2,'--- !Follow-up\nname: Noop\nhandler: |\n  --- !Noop\nqueue: null\npriority: 0\nmetadata: null\nunique: null\nlimit_key: null\nat_micros: null\nin_micros: 0\n'),
(2,'step',1,'--- !Follow-up\nname: Noop\nhandler: |\n  --- !Noop\n  n: 2\nqueue: held\npriority: 0\nmetadata: null\nunique: null\nlimit_key: null\nat_micros: null\nin_micros: 0\n');
CREATE TABLE `delayed_job_keys` (
  `digest` varchar(255) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  PRIMARY KEY (`digest`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_keys` VALUES
('05b84106cd99832332f5864816844b8e',12),
('cfd04cc1b3f9f60fbe32f8c4704afcff',9);
CREATE TABLE `delayed_job_limits` (
  `name` varchar(255) NOT NULL,
  `counts_as` varchar(255) NOT NULL,
  `concurrency` bigint(20) DEFAULT NULL,
  `rate_jobs` bigint(20) DEFAULT NULL,
  `rate_period_ms` bigint(20) DEFAULT NULL,
  `is_keyed` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_limits` VALUES
('Slow','Slow',1,100,60000,1);
CREATE TABLE `delayed_job_members` (
  `batch_id` bigint(20) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  `is_cancelled` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`batch_id`,`job_id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_members` VALUES
(1,4,0),
(1,5,0),
(2,6,0);
CREATE TABLE `delayed_job_outcomes` (
  `id` bigint(20) NOT NULL,
  `name` varchar(255) DEFAULT NULL,
  `queue` varchar(255) DEFAULT NULL,
  `ending` varchar(255) NOT NULL,
  `attempts` int(11) NOT NULL,
  `worker` varchar(255) DEFAULT NULL,
  `output` mediumtext DEFAULT NULL,
  `error` text DEFAULT NULL,
  `started_at` datetime(6) DEFAULT NULL,
  `ended_at` datetime(6) NOT NULL,
  `expires_at` datetime(6) NOT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_job_outcomes_expiry` (`expires_at`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_outcomes` VALUES
(1,'Noop',NULL,'succeeded',0,'host:example pid:4765 life:b9f42bc823e50927',NULL,NULL,'2026-12-23 06:23:54.184189','2026-12-23 06:23:54.184206','2999-01-01 00:00:00.000000'),
(2,'Jam',NULL,'failed',1,'host:example pid:4765 life:b9f42bc823e50927',NULL,'sh ended with exit status: 1\njammed','2026-12-23 06:23:54.184415','2026-12-23 06:23:54.186441','2999-01-01 00:00:00.000000');
CREATE TABLE `delayed_job_pauses` (
  `queue` varbinary(1020) NOT NULL,
  `paused_at` datetime(6) DEFAULT NULL,
  PRIMARY KEY (`queue`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_pauses` VALUES
(0x68656C64,'2026-12-23 06:23:54.333887');
CREATE TABLE `delayed_job_schedules` (
  `name` varchar(255) NOT NULL,
  `definition` mediumtext NOT NULL,
  `is_active` int(11) NOT NULL,
  `next_at` datetime(6) NOT NULL,
  `last_at` datetime(6) DEFAULT NULL,
  `last_job_id` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_schedules` VALUES
('yearly','--- !Schedule\ntiming:\n  cron: 0 0 1 1 *\n  zone: Europe/Berlin\n  every_ms: null\nmissed: once\nskip_if_unfinished: false\njob:\n  name: Noop\n  handler: |\n    --- !Noop\n    n: 1\n  queue: null\n  priority: 0\n  metadata: null\n  unique: null\n  limit_key: null\n  at_micros: null\n  in_micros: 0\n',1,'2026-12-31 23:00:00.000000',NULL,NULL);
CREATE TABLE `delayed_job_schema` (
  `version` int(11) NOT NULL,
  `oldest_compatible` int(11) NOT NULL,
  `applied_at` datetime(6) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci;
INSERT INTO `delayed_job_schema` VALUES
(1,1,'2026-12-23 06:23:54.043800');
CREATE TABLE `delayed_job_slots` (
  `id` bigint(20) NOT NULL,
  `bucket` bigint(20) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  `worker` varchar(255) NOT NULL,
  `counted_until_ms` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_job_slots_bucket` (`bucket`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_slots` VALUES
(2221472448338644950,1298710451776432804,10,'host:example pid:4866 life:15ac52ba9cf6ece2',1798007095200);
CREATE TABLE `delayed_job_starts` (
  `bucket` bigint(20) NOT NULL,
  `until_ms` bigint(20) NOT NULL,
  `jobs` bigint(20) NOT NULL,
  PRIMARY KEY (`bucket`,`until_ms`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_starts` VALUES
(1298710451776432804,1798007095200,1);
CREATE TABLE `delayed_job_workers` (
  `name` varchar(255) NOT NULL,
  `hostname` varchar(255) NOT NULL,
  `pid` bigint(20) NOT NULL,
  `version` varchar(255) NOT NULL,
  `queues` mediumtext DEFAULT NULL,
  `except_queues` mediumtext DEFAULT NULL,
  `min_priority` int(11) DEFAULT NULL,
  `max_priority` int(11) DEFAULT NULL,
  `job_names` mediumtext NOT NULL,
  `declarations` mediumtext DEFAULT NULL,
  `declarations_digest` varchar(255) DEFAULT NULL,
  `declared_at` datetime(6) DEFAULT NULL,
  `threads` int(11) NOT NULL,
  `dead_after_ms` bigint(20) NOT NULL,
  `told_to` varchar(20) DEFAULT NULL,
  `started_at` datetime(6) NOT NULL,
  `beat_at` datetime(6) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_workers` VALUES
('host:example pid:4866 life:15ac52ba9cf6ece2','example',4866,'0.1.0',NULL,NULL,NULL,NULL,'AsyncMigration,Jam,Noop,Slow','--- !Declarations\nlimits:\n  Slow:\n    counts_as: Slow\n    concurrency: 1\n    rate_jobs: 100\n    rate_period_ms: 60000\n    is_keyed: true\nschedules:\n  yearly:\n    timing:\n      cron: 0 0 1 1 *\n      zone: Europe/Berlin\n      every_ms: null\n    missed: once\n    skip_if_unfinished: false\n    job:\n      name: Noop\n      handler: |\n        --- !Noop\n        n: 1\n      queue: null\n      priority: 0\n      metadata: null\n      unique: null\n      limit_key: null\n      at_micros: null\n      in_micros: 0\n','017ae962450a3199974cfe145b026aeb','2026-12-23 06:23:54.654147',8,1000,NULL,'2026-12-23 06:23:54.654507','2026-12-23 06:23:56.994191');
CREATE TABLE `delayed_jobs` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `priority` int(11) NOT NULL DEFAULT 0,
  `attempts` int(11) NOT NULL DEFAULT 0,
  `handler` longtext NOT NULL,
  `last_error` text DEFAULT NULL,
  `run_at` datetime(6) DEFAULT (utc_timestamp(6)),
  `locked_at` datetime(6) DEFAULT NULL,
  `failed_at` datetime(6) DEFAULT NULL,
  `locked_by` varchar(255) DEFAULT NULL,
  `created_at` datetime(6) DEFAULT (utc_timestamp(6)),
  `updated_at` datetime(6) DEFAULT (utc_timestamp(6)),
  `queue` varchar(255) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  `rescues` int(11) NOT NULL DEFAULT 0,
  `crashes` int(11) NOT NULL DEFAULT 0,
  `metadata` mediumtext CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci DEFAULT NULL,
  `checkpoint` mediumtext CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci DEFAULT NULL,
  `progress_done` bigint(20) DEFAULT NULL,
  `progress_total` bigint(20) DEFAULT NULL,
  `unique_key` varchar(255) DEFAULT NULL,
  `limit_key` varchar(255) DEFAULT NULL,
  `batch_id` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_jobs_lanes` (`failed_at`,`name`,`queue`,`priority`,`run_at`,`id`)
) ENGINE=InnoDB AUTO_INCREMENT=14 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_jobs` VALUES
(2,0,1,'--- !Jam\n','sh ended with exit status: 1\njammed','2026-12-23 06:23:54.133856',NULL,'2026-12-23 06:23:54.191730',NULL,'2026-12-23 06:23:54.133856','2026-12-23 06:23:54.191730',NULL,'Jam',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL),
(3,0,1,'--- !Jam\n','sh ended with exit status: 1\njammed','2999-01-01 00:00:00.000000',NULL,NULL,NULL,'2026-12-23 06:23:54.228909','2026-12-23 06:23:54.281998',NULL,'Jam',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL),
(4,0,0,'--- !Noop\n',NULL,'2026-12-23 06:23:54.381217',NULL,NULL,NULL,'2026-12-23 06:23:54.381217','2026-12-23 06:23:54.381217','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1),
(5,0,0,'--- !Noop\n',NULL,'2026-12-23 06:23:54.381217',NULL,NULL,NULL,'2026-12-23 06:23:54.381217','2026-12-23 06:23:54.381217','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1),
(6,0,0,'--- !Noop\n',NULL,'2026-12-23 06:23:54.426084',NULL,NULL,NULL,'2026-12-23 06:23:54.426084','2026-12-23 06:23:54.426084','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,2),
(7,0,0,'--- !AsyncMigration\nversion: \'1\'\n',NULL,'2026-12-23 06:23:54.492376',NULL,NULL,NULL,'2026-12-23 06:23:54.492376','2026-12-23 06:23:54.492376','held','AsyncMigration',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL),
(8,5,0,'--- !Noop\n',NULL,'2026-12-23 06:23:54.538407',NULL,NULL,NULL,'2026-12-23 06:23:54.538407','2026-12-23 06:23:54.538407','held','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL),
(9,0,0,'--- !Noop\n',NULL,'2026-12-23 06:23:54.578486',NULL,NULL,NULL,'2026-12-23 06:23:54.578486','2026-12-23 06:23:54.578486','held','Noop',0,0,NULL,NULL,NULL,NULL,'cfd04cc1b3f9f60fbe32f8c4704afcff',NULL,NULL),
(10,0,0,'--- !Slow\ncustomer: 7\n',NULL,'2026-12-23 06:23:54.617515','2026-12-23 06:23:54.672402',NULL,'host:example pid:4866 life:15ac52ba9cf6ece2','2026-12-23 06:23:54.617515','2026-12-23 06:23:54.617515',NULL,'Slow',0,0,'--- !Metadata\ntrace: abc\n','--- !Checkpoint\n3\n',3,10,NULL,'7',NULL),
(11,0,0,'--- !Noop\ntext: thé 🍵\n',NULL,'2026-12-23 06:23:57.163498',NULL,NULL,NULL,'2026-12-23 06:23:57.163498','2026-12-23 06:23:57.163498',NULL,'Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL),
(12,0,0,'--- !Noop\n',NULL,'2999-01-01 00:00:00.000000',NULL,NULL,NULL,'2026-12-23 06:23:57.205253','2026-12-23 06:23:57.205253',NULL,'Noop',0,0,NULL,NULL,NULL,NULL,'05b84106cd99832332f5864816844b8e',NULL,NULL),
(13,0,0,'--- !ruby/struct:Noop {n: 1}',NULL,'2026-12-23 06:23:57.220314',NULL,NULL,NULL,'2026-12-23 06:23:57.220314','2026-12-23 06:23:57.220314',NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE `items` (
  `id` bigint(20) NOT NULL,
  `visits` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci;
INSERT INTO `items` VALUES
(1,0),
(2,0),
(3,0);
