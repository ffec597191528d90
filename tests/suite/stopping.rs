//! Stops under any supervisor, and what they leave behind.
