"""Standardised and smoothed rates by area."""
