UPDATE users SET login = lower(email) WHERE /* batch */ TRUE;
