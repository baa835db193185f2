"""Files in and out: one small reader for each format, and the writers."""
