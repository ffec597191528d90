-- The line in which a job waits: 0 is the main line, a side line is above 0, and a gate is below.
ALTER TABLE delayed_jobs ADD COLUMN waits_in bigint NOT NULL DEFAULT 0;

-- The job's tenant. An application's own table may have a column of that name.
ALTER TABLE delayed_jobs ADD COLUMN fairness_key varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

-- Each line, in the order in which its jobs are claimed.
CREATE INDEX delayed_jobs_lines ON delayed_jobs (failed_at, waits_in, priority, run_at, id);

-- The job whose turn it is to run under a key, where that is not `job_id`.
ALTER TABLE delayed_job_keys ADD COLUMN turn_id bigint;

-- The job that was running when a debounce put `job_id` in its place.
ALTER TABLE delayed_job_keys ADD COLUMN superseded_id bigint;

-- Whether the key's jobs hold it only until they start, and so need not take turns.
ALTER TABLE delayed_job_keys ADD COLUMN may_overlap int NOT NULL DEFAULT 0;

-- A unique job is a member of every batch that has asked for it.
CREATE INDEX delayed_job_members_job ON delayed_job_members (job_id);

-- What holds a worker up, in its own words, and whether that has stopped its progress.
ALTER TABLE delayed_job_workers ADD COLUMN trouble text;
ALTER TABLE delayed_job_workers ADD COLUMN is_stalled int NOT NULL DEFAULT 0;
