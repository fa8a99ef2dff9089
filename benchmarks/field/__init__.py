"""`ddsmpc.tune` against tuned PI and MPC loops on varied plants. Run `python -m benchmarks.field --help`."""
