"""The firm's problem as a model, each derived from the clearing LP."""
