"""One file per protocol, all fed by the same packets."""
