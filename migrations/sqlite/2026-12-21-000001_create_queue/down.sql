DROP TABLE delayed_job_schema;
DROP TABLE delayed_job_workers;
DROP TABLE delayed_jobs;
