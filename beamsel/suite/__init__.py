"""The leaderboard: frozen cases, entries of beams for them, and their ranking."""
