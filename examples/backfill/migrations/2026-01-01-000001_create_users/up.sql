CREATE TABLE users (
    id bigint NOT NULL PRIMARY KEY,
    email varchar(255) NOT NULL,
    login varchar(255)
);
