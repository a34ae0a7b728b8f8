"""A local OMIE with a referee."""
