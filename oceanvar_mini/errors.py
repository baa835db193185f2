"""The errors that users are meant to read."""


class InputError(ValueError):
    """A bad file or setting. The message is one line: the file, the variable and the cause."""


class Stopped(Exception):
    """A signal ended the run early, and a checkpoint holds its progress."""


class Unconverged(Exception):
    """A cycle stops before an analysis that has not converged. Every rank raises it."""
