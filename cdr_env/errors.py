"""The errors that this package raises on purpose."""


class InputError(ValueError):
    """A scenario, file, option or action is wrong. The message says where and what was expected."""


class SolverError(RuntimeError):
    """No solver reached a dispatch that passes its residual check."""
