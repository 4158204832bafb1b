"""The public functions. Each checks its settings into a step and hands that to the engine."""
