"""Distributed resource allocation over thin, one-way networks."""
