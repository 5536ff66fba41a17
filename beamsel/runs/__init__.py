"""What a study and a training run share: typed settings, config files, folders and devices."""
