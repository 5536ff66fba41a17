"""The neural selector: features, network, labelled data and the Lightning module."""
