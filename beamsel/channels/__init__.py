"""The physics: models and tables give paths, and a lens turns those into beamspace channels."""
