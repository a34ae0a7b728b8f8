"""A fleet of real processes against the sandbox, under faults. Run it as `python -m soak`."""
