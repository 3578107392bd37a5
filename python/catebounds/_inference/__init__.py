"""From scores to means, standard errors, intervals and bands, on average or along modifiers."""
