"""The files that users write: benches, procedures and band plans."""
