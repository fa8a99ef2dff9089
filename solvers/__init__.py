"""Backends that solve an OCP, and the cache of compiled C."""
