"""One short trading day in the sandbox, traded twice: by a naive client and by the SDK."""
