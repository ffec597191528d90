//! The time zones of schedules.
