"""The release's version. It has a module of its own so that the library need not import its public interface."""

__version__ = "0.2.0"
