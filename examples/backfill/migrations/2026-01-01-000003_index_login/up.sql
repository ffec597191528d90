CREATE UNIQUE INDEX users_login ON users (login);
