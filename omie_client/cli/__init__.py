"""The `omie` command."""
