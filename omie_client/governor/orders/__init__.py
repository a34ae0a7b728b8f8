"""The order ledger that all processes of an agent share."""
