"""The background-error covariance B, as a sum of terms. Start reading at `terms.py`."""
