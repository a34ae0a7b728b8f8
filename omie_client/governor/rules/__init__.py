"""The Terms of Use, one named rule a file."""
