"""The propensity and outcome models that both estimators share."""
