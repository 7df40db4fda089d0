"""Describe, fit and compare the joint models."""
