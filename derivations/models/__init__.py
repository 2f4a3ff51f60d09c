"""One module per built-in model; the registry finds each module's MODEL."""
