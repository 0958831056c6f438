"""Where markets are worked on: this process, spawned ones, or a cluster."""
