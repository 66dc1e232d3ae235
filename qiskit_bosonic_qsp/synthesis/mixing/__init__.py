"""Tables on two modes of which one has χ = 0, reached through the beam splitter."""
