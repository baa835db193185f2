"""One analysis, from files to files. Start reading at `run.py`."""
