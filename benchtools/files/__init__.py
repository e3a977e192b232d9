"""Finding, decoding and safely writing files, whatever they hold."""
