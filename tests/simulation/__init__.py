"""The real order manager, ledger and rate limiter, in virtual time, under seeded faults."""
