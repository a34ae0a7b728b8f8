from support.soap import clock, connect, ws

__all__ = ["clock", "connect", "ws"]
