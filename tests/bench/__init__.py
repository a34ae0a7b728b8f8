"""The SDK beside its peers, on a local sandbox. See docs/performance.md."""
