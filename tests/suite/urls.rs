//! What a database URL can say.
