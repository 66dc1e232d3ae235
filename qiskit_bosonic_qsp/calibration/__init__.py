"""From measured counts to the values of a device."""
