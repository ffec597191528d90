//! Tables that Rails made, with columns and types of their own.
