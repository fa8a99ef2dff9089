"""The page that shows a running loop, and takes its commands."""
