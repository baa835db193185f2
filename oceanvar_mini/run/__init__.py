"""From settings to an analysis and its results. Start reading at `run.py`."""
