"""beamsel's own selector networks: what they see of a channel, and their layers."""
