"""A rehearsal of OMIE's Habilitação: any bot, against the sandbox, judged by the server's log."""
