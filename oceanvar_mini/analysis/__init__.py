"""The analysis itself, which knows neither files nor settings. Start reading at `solve.py`."""
