"""Satellite and radar products: one value at each point of a track, a swath or a map."""
