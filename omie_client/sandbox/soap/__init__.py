"""The web services (SIOM), from the envelope to each operation."""
