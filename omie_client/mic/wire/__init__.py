"""What travels to and from the MIC. Nothing here needs a connection."""
