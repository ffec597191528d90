UPDATE users SET login = NULL;
