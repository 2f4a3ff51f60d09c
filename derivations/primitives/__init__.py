"""Operations that know no model, each with its exact value, its kernel and its LaTeX."""
