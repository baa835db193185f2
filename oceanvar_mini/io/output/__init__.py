"""The files that a run writes: fields, observations and checkpoints."""
