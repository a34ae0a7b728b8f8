"""The guards on orders, one a file, and what they are shown. None of them sees a cancellation."""
