"""The brokers that the sandbox's continuous market can run on."""
