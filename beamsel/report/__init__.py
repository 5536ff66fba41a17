"""Tables, figures, TensorBoard events and the report, all drawn from saved results."""
