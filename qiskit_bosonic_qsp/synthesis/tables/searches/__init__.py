"""One search for each method: where its fits start, and which result it keeps."""
