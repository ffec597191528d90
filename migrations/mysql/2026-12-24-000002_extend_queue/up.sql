-- The gate at which a job waits. A claim passes such a row, which keeps its place.
ALTER TABLE delayed_jobs ADD COLUMN waits_at varchar(255) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

-- The same jobs by their gates, so that the jobs' table needs no index for it.
CREATE TABLE delayed_job_waits (
    id bigint NOT NULL PRIMARY KEY,
    gate varchar(255) NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

CREATE INDEX delayed_job_waits_gate ON delayed_job_waits (gate, id);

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
