"""Queries (consultas): their descriptions, parameters, execution and results."""
