"""Evolution in a frame that follows the displacement of the modes."""
