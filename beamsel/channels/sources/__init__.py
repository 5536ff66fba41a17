"""Numbered sequences of channels: from the model, or from arrays and path tables in files or memory."""
