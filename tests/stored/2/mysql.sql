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
) ENGINE=InnoDB AUTO_INCREMENT=2 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_batches` VALUES
(1,'Twins',3,0,0,'2026-12-24 19:02:35.518155',NULL,NULL);
CREATE TABLE `delayed_job_counters` (
  `period` bigint(20) NOT NULL,
  `name` varchar(255) NOT NULL,
  `total` bigint(20) NOT NULL,
  PRIMARY KEY (`period`,`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
CREATE TABLE `delayed_job_follow_ups` (
  `batch_id` bigint(20) NOT NULL,
  `cue` varchar(255) NOT NULL,
  `place` bigint(20) NOT NULL,
  `job` mediumtext NOT NULL,
  PRIMARY KEY (`batch_id`,`cue`,`place`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_follow_ups` VALUES
(1,'success',1,'--- !Follow-up\nname: Noop\nhandler: |\n  --- !Noop\nqueue: null\npriority: 0\nmetadata: null\nunique: null\nlimit_key: null\nat_micros: null\nin_micros: 0\n');
CREATE TABLE `delayed_job_keys` (
  `digest` varchar(255) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  `turn_id` bigint(20) DEFAULT NULL,
  `superseded_id` bigint(20) DEFAULT NULL,
  `may_overlap` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`digest`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_keys` VALUES
('28c797a7c5e6e8ed9105a8372d2679dc',3,NULL,2,0);
CREATE TABLE `delayed_job_limits` (
  `name` varchar(255) NOT NULL,
  `counts_as` varchar(255) NOT NULL,
  `concurrency` bigint(20) DEFAULT NULL,
  `rate_jobs` bigint(20) DEFAULT NULL,
  `rate_period_ms` bigint(20) DEFAULT NULL,
  `is_keyed` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
CREATE TABLE `delayed_job_members` (
  `batch_id` bigint(20) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  `is_cancelled` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`batch_id`,`job_id`),
  KEY `delayed_job_members_job` (`job_id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_members` VALUES
(1,1,0),
(1,2,0),
(1,3,0);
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
CREATE TABLE `delayed_job_pauses` (
  `queue` varbinary(1020) NOT NULL,
  `paused_at` datetime(6) DEFAULT NULL,
  PRIMARY KEY (`queue`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_pauses` VALUES
('held*','2026-12-24 19:02:35.485638');
CREATE TABLE `delayed_job_schedules` (
  `name` varchar(255) NOT NULL,
  `definition` mediumtext NOT NULL,
  `is_active` int(11) NOT NULL,
  `next_at` datetime(6) NOT NULL,
  `last_at` datetime(6) DEFAULT NULL,
  `last_job_id` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
CREATE TABLE `delayed_job_schema` (
  `version` int(11) NOT NULL,
  `oldest_compatible` int(11) NOT NULL,
  `applied_at` datetime(6) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci;
INSERT INTO `delayed_job_schema` VALUES
(1,1,'2026-12-24 19:02:35.436647'),
(2,1,'2026-12-24 19:02:35.437227');
CREATE TABLE `delayed_job_slots` (
  `id` bigint(20) NOT NULL,
  `bucket` bigint(20) NOT NULL,
  `job_id` bigint(20) NOT NULL,
  `worker` varchar(255) NOT NULL,
  `counted_until_ms` bigint(20) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_job_slots_bucket` (`bucket`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
CREATE TABLE `delayed_job_starts` (
  `bucket` bigint(20) NOT NULL,
  `until_ms` bigint(20) NOT NULL,
  `jobs` bigint(20) NOT NULL,
  PRIMARY KEY (`bucket`,`until_ms`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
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
  `trouble` text DEFAULT NULL,
  `is_stalled` int(11) NOT NULL DEFAULT 0,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_job_workers` VALUES
('host:example pid:16164 life:44d0799b950f026e','example',16164,'0.1.0',NULL,NULL,NULL,NULL,'AsyncMigration,Noop,Slow','--- !Declarations\nlimits: {}\nschedules: null\n','ab75bad65e8f8d9eb4943600de0cadd4','2026-12-24 19:02:35.600268',8,1000,NULL,'2026-12-24 19:02:35.600536','2026-12-24 19:02:35.938173',NULL,0);
CREATE TABLE `delayed_jobs` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `priority` int(11) NOT NULL DEFAULT 0,
  `attempts` int(11) NOT NULL DEFAULT 0,
  `handler` longtext NOT NULL,
  `last_error` text DEFAULT NULL,
  `run_at` datetime(6) DEFAULT utc_timestamp(6),
  `locked_at` datetime(6) DEFAULT NULL,
  `failed_at` datetime(6) DEFAULT NULL,
  `locked_by` varchar(255) DEFAULT NULL,
  `created_at` datetime(6) DEFAULT utc_timestamp(6),
  `updated_at` datetime(6) DEFAULT utc_timestamp(6),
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
  `waits_in` bigint(20) NOT NULL DEFAULT 0,
  `fairness_key` varchar(255) DEFAULT NULL,
  PRIMARY KEY (`id`),
  KEY `delayed_jobs_lanes` (`failed_at`,`name`,`queue`,`priority`,`run_at`,`id`),
  KEY `delayed_jobs_lines` (`failed_at`,`waits_in`,`priority`,`run_at`,`id`)
) ENGINE=InnoDB AUTO_INCREMENT=4 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC;
INSERT INTO `delayed_jobs` VALUES
(1,0,0,'--- !Noop\n',NULL,'2026-12-24 19:02:35.519516',NULL,NULL,NULL,'2026-12-24 19:02:35.519516','2026-12-24 19:02:35.519516','held_up','Noop',0,0,NULL,NULL,NULL,NULL,NULL,NULL,1,0,NULL),
(2,0,0,'--- !Slow\nversion: 1\n',NULL,'2026-12-24 19:02:35.556614','2026-12-24 19:02:35.612983',NULL,'host:example pid:16164 life:44d0799b950f026e','2026-12-24 19:02:35.556614','2026-12-24 19:02:35.556614',NULL,'Slow',0,0,NULL,NULL,NULL,NULL,'28c797a7c5e6e8ed9105a8372d2679dc',NULL,1,0,NULL),
(3,0,0,'--- !Slow\nversion: 2\n',NULL,'2026-12-24 19:02:35.769891',NULL,NULL,NULL,'2026-12-24 19:02:35.769891','2026-12-24 19:02:35.769891',NULL,'Slow',0,0,NULL,NULL,NULL,NULL,'28c797a7c5e6e8ed9105a8372d2679dc',NULL,1,-4339373899914458076,NULL);
