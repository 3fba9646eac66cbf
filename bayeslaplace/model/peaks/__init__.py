"""The recommended margins: a tail for the peaks of events, pooled over the network."""
