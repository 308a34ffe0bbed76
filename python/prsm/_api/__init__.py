"""The public calls: each checks what users pass, once, and hands it to the driver."""
