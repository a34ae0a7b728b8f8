"""The way to the MIC: the login, the AMQP connection, and governed requests over it."""
