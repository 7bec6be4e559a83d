"""The energy model with trips that choose their ends, and with frozen trips."""
