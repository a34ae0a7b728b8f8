"""The guards on orders, one a file. None of them sees a cancellation."""
