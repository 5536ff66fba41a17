"""Built-in selectors, users' functions and modules, checkpoints and stored beams, behind one interface."""
