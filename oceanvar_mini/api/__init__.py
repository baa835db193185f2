"""The Python interface. Start reading at `problem.py`."""
