"""Steps a saved aircraft controller once, and prints the modules that this loaded."""

import sys

import ddsmpc

ddsmpc.load(sys.argv[1]).step([0.0, 0.0], [[0, -100.0, 0], [0, -100.0, 0]])
print(*sys.modules)
