"""The native engine's fast paths, for noise that is weak within one step."""
