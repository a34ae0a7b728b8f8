"""The vocabulary of the markets: pure, and without I/O."""
