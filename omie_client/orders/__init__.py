"""An order's life, without I/O or a clock. The cache and the ledger both run on it."""
