"""Auctions, queries and files, over SOAP."""
