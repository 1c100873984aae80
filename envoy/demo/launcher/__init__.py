"""Makes keys, and starts and stops the demo's parts. Nothing here is needed in production."""


class LaunchError(Exception):
    """Why the demo cannot run, and what to do about it."""
