DROP TABLE delayed_job_schema;
DROP TABLE async_schema_migrations;
DROP TABLE delayed_job_outcomes;
DROP TABLE delayed_job_workers;
DROP TABLE delayed_jobs;
