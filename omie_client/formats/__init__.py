"""Files in and out. Import the module that you need; none is loaded for you."""
