"""Snapshots of what each release offers, and the checks that it is still offered. `run.sh` runs them."""
