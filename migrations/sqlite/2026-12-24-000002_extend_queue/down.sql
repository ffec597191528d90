ALTER TABLE delayed_job_workers DROP COLUMN is_stalled;
ALTER TABLE delayed_job_workers DROP COLUMN trouble;
DROP INDEX delayed_job_members_job;
ALTER TABLE delayed_job_keys DROP COLUMN may_overlap;
ALTER TABLE delayed_job_keys DROP COLUMN superseded_id;
ALTER TABLE delayed_job_keys DROP COLUMN turn_id;
DROP TABLE delayed_job_waits;
ALTER TABLE delayed_jobs DROP COLUMN waits_at;
DELETE FROM delayed_job_schema WHERE version = 2;
