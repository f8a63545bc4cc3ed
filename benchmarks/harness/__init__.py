"""How things are measured: workers, instruments, pairing, the store and the gate."""
