"""Settings, the worker of each stream, and their supervision."""
