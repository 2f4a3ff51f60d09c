"""Proves goals by exact steps. search.py lists the tactics, each of which has its own file."""
