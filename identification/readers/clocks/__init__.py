"""The one path from any layout's clock to seconds: finding it, reading it, and judging its ticks."""
