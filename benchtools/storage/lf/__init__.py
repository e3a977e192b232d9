"""The LF database: SQLite or PostgreSQL."""
