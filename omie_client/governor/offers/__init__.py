"""The rules for auction offers: no needless repeats, no oversize file, and PORAS."""
