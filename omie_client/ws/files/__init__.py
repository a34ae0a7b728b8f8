"""Published files, settlement files, invoices and REMIT messages."""
